package storetest

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/larder-go/larder/store"
)

// awkward holds names that a careless encoding would confuse or choke on.
var awkward = []string{
	"a", "A", "ab", "a.b", "a:b", "a%3Ab", "a:", ":a", "a b", "a ", "a\x00", "\x00", "a\r\n", "\xff\xfe", "\xff\xfd",
	"*", "a*", "{a}", "é", "e\u0301", "0", "00", strings.Repeat(":", 2047) + "x", strings.Repeat(":", 2047) + "y",
}

func numbered(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = prefix + strconv.Itoa(i)
	}
	return names
}

var entryRules = []rule{
	{"the last write is read back", func(s subject) {
		s.wantMiss("k")
		s.set(write("k", "first", "b", "a"))
		s.wantHit("k", "first", "b", "a")
		s.set(write("k", "second"))
		s.wantHit("k", "second")
	}},
	{"values are arbitrary bytes", func(s subject) {
		every := make([]byte, 64<<10)
		for i := range every {
			every[i] = byte(i)
		}
		for _, value := range [][]byte{nil, {0}, {}, every} {
			s.set(store.Write{Key: "k", Value: value})
			s.wantHit("k", string(value))
		}
	}},
	{"keys are compared exactly", func(s subject) {
		for i, key := range awkward {
			s.wantMiss(key)
			s.set(write(key, strconv.Itoa(i)))
		}
		for i, key := range awkward {
			s.wantHit(key, strconv.Itoa(i))
		}
	}},
	{"a namespace does not run into a key", func(s subject) {
		for _, sep := range []string{"", ":", ".", "/", "\x00", " "} {
			s.in("a" + sep + "b").set(write("c", "value"))
			s.in("a").wantMiss("b" + sep + "c")
			s.in("").wantMiss("a" + sep + "b" + sep + "c")
		}
	}},
	{"an entry has up to 1,024 tags", func(s subject) {
		tags := numbered("tag", 1024)
		s.set(fenced(s.fence("k"), "k", "value", tags...))
		s.invalidate("other")
		s.wantHit("k", "value", tags...)
		s.invalidate(tags[1023])
		s.wantMiss("k")
	}},
	{"batches keep their order", func(s subject) {
		keys := numbered("k", 300)
		var writes []store.Write
		for i, f := range s.fences(false, keys...) {
			if i%3 != 0 {
				writes = append(writes, fenced(f, keys[i], keys[i]))
			}
		}
		s.set(writes...)
		twice := slices.Concat(keys, keys[:6])
		for i, e := range s.getMultiple(twice...) {
			if e.Found() != (i%3 != 0) || e.Found() && string(e.Value) != twice[i] {
				s.Fatalf("entry %d, for %q: found = %t, value %q", i, twice[i], e.Found(), e.Value)
			}
		}
		s.delete(twice...)
		if i := slices.IndexFunc(s.getMultiple(keys...), store.Entry.Found); i >= 0 {
			s.Fatalf("%q outlived Delete", keys[i])
		}
	}},
	{"empty batches do nothing", func(s subject) {
		s.set(write("k", "value", "tag"))
		f := s.fence("k")
		s.set()
		s.getMultiple()
		s.fences(true)
		s.delete()
		s.invalidate()
		s.wantHit("k", "value", "tag")
		s.set(fenced(f, "k", "loaded", "tag"))
	}},
	{"arguments are neither kept nor changed", func(s subject) {
		writes := []store.Write{write("k", "value", "b", "a")}
		s.set(writes...)
		keys := []string{"z", "y"}
		s.getMultiple(keys...)
		s.fences(false, keys...)
		s.delete(keys...)
		s.invalidate(keys...)
		w := writes[0]
		if got := fmt.Sprintf("%s %s %s %s", w.Key, w.Value, w.Tags, keys); got != "k value [b a] [z y]" {
			s.Fatalf("the arguments became %s", got)
		}
		clear(w.Value)
		clear(w.Tags)
		s.wantHit("k", "value", "b", "a")
	}},
	{"an entry that was read never changes", func(s subject) {
		s.set(write("k", "first", "a"))
		entries := s.reads("k")
		s.set(write("k", "other", "b"))
		s.wantHit("k", "other", "b")
		s.clear()
		for _, e := range entries {
			if string(e.Value) != "first" || !slices.Equal(e.Tags, []string{"a"}) {
				s.Fatalf("the entry became %q with tags %q", e.Value, e.Tags)
			}
		}
	}},
	{"a value that is too large removes the older one", func(s subject) {
		s.set(write("k", "old"))
		s.wantHit("k", "old")
		huge := make([]byte, 33<<20)
		refused := s.try(write("before", "value"), store.Write{Key: "k", Value: huge}, write("after", "value"))
		if refused[1] == nil {
			if e := s.get("k"); e.Found() && len(e.Value) != len(huge) {
				s.Fatalf("wrote %d bytes, read %d", len(huge), len(e.Value))
			}
			return
		}
		if refused[0] != nil || !errors.Is(refused[1], store.ErrTooLarge) || refused[2] != nil {
			s.Fatalf("refused = %v, want ErrTooLarge for the second write alone", refused)
		}
		s.wantMiss("k")
		s.wantHit("before", "value")
		s.wantHit("after", "value")
	}},
	{"a closed store says so", func(s subject) {
		s.set(write("k", "value"))
		s.wantHit("k", "value")
		s.must("Close", s.st.Close())
		s.must("the second Close", s.st.Close())
		ctx, keys := s.Context(), []string{"k"}
		for method, err := range map[string]error{
			"Get":            second(s.st.Get(ctx, s.ns, "k")),
			"GetMultiple":    second(s.st.GetMultiple(ctx, s.ns, keys)),
			"Fence":          second(s.st.Fence(ctx, s.ns, keys, false)),
			"Set":            second(s.st.Set(ctx, s.ns, []store.Write{write("k", "value")})),
			"Delete":         s.st.Delete(ctx, s.ns, keys),
			"InvalidateTags": s.st.InvalidateTags(ctx, s.ns, keys),
			"Clear":          s.st.Clear(ctx, s.ns),
		} {
			if !errors.Is(err, store.ErrClosed) {
				s.Errorf("%s after Close: %v, want ErrClosed", method, err)
			}
		}
	}},
}

func second[T any](_ T, err error) error { return err }
