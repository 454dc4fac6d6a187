package storetest

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/larder-go/larder/store"
)

// events are what may happen during a load of the key "k", whose result will
// carry the tag "tag".
var events = []struct {
	name      string
	do        func(subject)
	breaks    bool // a fence on the key
	breaksAny bool // a fence taken with AnyKey
}{
	{"Set", func(s subject) { s.set(write("k", "newer")) }, true, false},
	{"another load's Set", func(s subject) { s.set(fenced(s.fence("k"), "k", "newer")) }, true, false},
	{"Set with AnyKey's fence", func(s subject) { s.set(fenced(s.fence(store.AnyKey), "k", "newer")) }, true, false},
	{"Set with a past expiry", func(s subject) { s.set(expiring("k", time.Unix(1, 0))) }, true, false},
	{"Delete", func(s subject) { s.delete("k") }, true, false},
	{"Set then Delete", func(s subject) { s.set(write("k", "newer")); s.delete("k") }, true, false},
	{"preemption", func(s subject) { s.fences(true, "k") }, true, false},
	{"Clear", subject.clear, true, true},
	{"InvalidateTags", func(s subject) { s.invalidate("tag") }, true, true},
	{"reads and other fences", func(s subject) { s.reads("k"); s.fence("k"); s.fence(store.AnyKey) }, false, false},
	{"changes to other keys", func(s subject) {
		keys := numbered("other", 100)
		var writes []store.Write
		for _, key := range keys {
			writes = append(writes, write(key, "value", "tag"))
		}
		s.set(writes...)
		s.fences(true, keys...)
		s.delete(keys...)
	}, false, false},
	{"invalidation of other tags", func(s subject) { s.invalidate(numbered("other", 100)...) }, false, false},
	{"changes to another namespace", func(s subject) {
		s = s.in("other")
		s.set(write("k", "value"))
		s.delete("k")
		s.invalidate("tag")
		s.clear()
	}, false, false},
}

func fenceRules() []rule {
	rules := slices.Clone(plainFenceRules)
	for _, e := range events {
		rules = append(rules, rule{"a load overlaps " + e.name, func(s subject) {
			overlap(s.in("cold"), "k", e.do, e.breaks)
			s.in("warm").set(write("k", "old"))
			overlap(s.in("warm"), "k", e.do, e.breaks)
			overlap(s.in("any"), store.AnyKey, e.do, e.breaksAny)
		}})
	}
	return rules
}

// overlap takes a fence on fenceKey, lets event happen, and writes "k".
func overlap(s subject, fenceKey string, event func(subject), breaks bool) {
	s.Helper()
	f := s.fence(fenceKey)
	event(s)
	if !breaks {
		s.set(fenced(f, "k", "loaded", "first", "tag"))
		s.wantHit("k", "loaded", "first", "tag")
		return
	}

	newer := s.fence(fenceKey)
	if newer == f {
		s.Fatalf("in namespace %q a broken fence equals a new one", s.ns)
	}
	before, own := s.get("k"), s.fence("k")
	s.wantFenced(fenced(f, "k", "stale", "first", "tag"))
	if before.Found() {
		s.wantHit("k", string(before.Value), before.Tags...)
	} else {
		s.wantMiss("k")
	}
	if s.fence("k") != own {
		s.Fatalf("in namespace %q a refused write changed the key's fence", s.ns)
	}
	s.set(fenced(newer, "k", "fresh", "tag"))
	s.wantHit("k", "fresh", "tag")
}

var plainFenceRules = []rule{
	{"an invalidation beats a write that races with it", func(s subject) {
		// The window may be nanoseconds wide, so this tries as often as it has time for.
		for i, start := 0, time.Now(); i < 20000 && (i < 10 || time.Since(start) < 300*time.Millisecond); i++ {
			w := fenced(s.fence("k"), "k", "old", "tag")
			var wg sync.WaitGroup
			var err error
			var running atomic.Bool
			wg.Go(func() {
				running.Store(true)
				_, err = s.st.Set(s.Context(), s.ns, []store.Write{w})
			})
			for spins := 0; !running.Load() && spins < 1e5; spins++ { //nolint:revive // waiting on a channel would miss the window
			}
			if i%2 == 0 {
				s.invalidate("tag")
			} else {
				s.clear()
			}
			wg.Wait()
			s.must("Set", err)
			s.wantMiss("k")
		}
	}},
	{"fences are equal while nothing happens to the key", func(s subject) {
		f := s.fence("k")
		s.set(write("other", "value"))
		s.delete("other")
		s.in("other").clear()
		s.wantMiss("k")
		if got := s.fences(false, "k", store.AnyKey, "other", "k"); got[0] != f || got[3] != f {
			s.Fatalf("fences %q and %q, want both %q", got[0], got[3], f)
		}
	}},
	{"a fence never comes back", func(s subject) {
		seen := []store.Fence{s.fence("k")}
		for range 2 {
			for _, e := range events {
				if !e.breaks {
					continue
				}
				e.do(s)
				f := s.fence("k")
				if slices.Contains(seen, f) {
					s.Fatalf("after %s the fence equals an earlier one", e.name)
				}
				seen = append(seen, f)
			}
		}
		for _, f := range seen[:len(seen)-1] {
			s.wantFenced(fenced(f, "k", "stale", "tag"))
		}
	}},
	{"a fence serves one write", func(s subject) {
		f := s.fence("k")
		s.set(fenced(f, "k", "first"))
		s.wantFenced(fenced(f, "k", "second"))
		s.wantHit("k", "first")
	}},
	{"AnyKey's fence serves many writes", func(s subject) {
		f := s.fence(store.AnyKey)
		s.set(fenced(f, "a", "1"), fenced(f, "b", "2"))
		s.set(fenced(f, "a", "3"))
		s.wantHit("a", "3")
		s.wantHit("b", "2")
	}},
	{"preemption keeps the entry and returns a whole fence", func(s subject) {
		s.set(write("k", "old", "tag"))
		f := s.fences(true, "k")[0]
		s.wantHit("k", "old", "tag")
		if s.fence("k") != f {
			s.Fatal("the preempting fence differs from the next one")
		}
		s.set(fenced(f, "k", "new"))
		s.wantHit("k", "new")
	}},
	{"a broken fence stops a removal", func(s subject) {
		w := expiring("k", time.Unix(1, 0))
		w.Fence = s.fence("k")
		s.set(write("k", "newer"))
		s.wantFenced(w)
		s.wantHit("k", "newer")
	}},
	{"a tag invalidated before the fence does not break it", func(s subject) {
		s.set(write("other", "value", "tag"))
		s.invalidate("tag")
		s.set(fenced(s.fence("k"), "k", "loaded", "tag"))
		s.invalidate("other")
		s.wantHit("k", "loaded", "tag")
	}},
	{"each write of a batch is judged alone", func(s subject) {
		f := s.fences(false, "a", "b", "c", "d")
		s.delete("b")
		s.invalidate("tag")
		refused := s.try(fenced(f[0], "a", "1"), fenced(f[1], "b", "2"), fenced(f[2], "c", "3", "tag"),
			fenced(f[3], "d", "4", "other"), write("e", "5", "tag"))
		for i, want := range []error{nil, store.ErrFenced, store.ErrFenced, nil, nil} {
			if !errors.Is(refused[i], want) {
				s.Fatalf("refused[%d] = %v, want %v", i, refused[i], want)
			}
		}
		s.wantHit("a", "1")
		s.wantMiss("b", "c")
		s.wantHit("d", "4", "other")
		s.wantHit("e", "5", "tag")
	}},
}
