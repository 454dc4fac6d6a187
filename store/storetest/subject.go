package storetest

import (
	"errors"
	"slices"
	"testing"

	"github.com/larder-go/larder/store"
)

// subject is one namespace of the store under test. Its methods end the test
// when the store fails or gives the wrong answer.
type subject struct {
	*testing.T
	st store.Store
	ns string
}

func (s subject) in(namespace string) subject {
	s.ns = namespace
	return s
}

func (s subject) must(method string, err error) {
	s.Helper()
	if err != nil {
		s.Fatalf("%s in namespace %.40q: %v", method, s.ns, err)
	}
}

func write(key, value string, tags ...string) store.Write {
	return store.Write{Key: key, Value: []byte(value), Tags: tags}
}

func fenced(f store.Fence, key, value string, tags ...string) store.Write {
	w := write(key, value, tags...)
	w.Fence = f
	return w
}

// try returns one refusal or nil for each write.
func (s subject) try(writes ...store.Write) []error {
	s.Helper()
	refused, err := s.st.Set(s.Context(), s.ns, writes)
	s.must("Set", err)
	if refused == nil {
		return make([]error, len(writes))
	}
	if len(refused) != len(writes) || errors.Join(refused...) == nil {
		s.Fatalf("Set of %d writes: refused = %v, want nil, or one for each write and not all nil", len(writes), refused)
	}
	return refused
}

func (s subject) set(writes ...store.Write) {
	s.Helper()
	s.must("Set", errors.Join(s.try(writes...)...))
}

func (s subject) wantFenced(w store.Write) {
	s.Helper()
	if err := s.try(w)[0]; !errors.Is(err, store.ErrFenced) {
		s.Fatalf("Set of %.40q with a broken fence: refused = %v, want ErrFenced", w.Key, err)
	}
}

func (s subject) get(key string) store.Entry {
	s.Helper()
	e, err := s.st.Get(s.Context(), s.ns, key)
	s.must("Get", err)
	return e
}

func (s subject) getMultiple(keys ...string) []store.Entry {
	s.Helper()
	entries, err := s.st.GetMultiple(s.Context(), s.ns, keys)
	s.must("GetMultiple", err)
	if len(entries) != len(keys) {
		s.Fatalf("GetMultiple of %d keys returned %d entries", len(keys), len(entries))
	}
	return entries
}

// reads reads a key in both ways, and once more: a store may answer a repeated
// read from somewhere else.
func (s subject) reads(key string) []store.Entry {
	s.Helper()
	return []store.Entry{s.get(key), s.getMultiple(key)[0], s.get(key)}
}

func (s subject) wantHit(key, value string, tags ...string) {
	s.Helper()
	for _, e := range s.reads(key) {
		if !e.Found() || string(e.Value) != value || !slices.Equal(e.Tags, tags) {
			s.Fatalf("%.40q in namespace %.40q: found = %t, value %.40q, %d tags; want value %.40q, %d tags as written",
				key, s.ns, e.Found(), e.Value, len(e.Tags), value, len(tags))
		}
	}
}

func (s subject) wantMiss(keys ...string) {
	s.Helper()
	for _, key := range keys {
		for _, e := range s.reads(key) {
			if e.TTL != 0 || e.Value != nil || e.Tags != nil {
				s.Fatalf("%.40q in namespace %.40q: value %.40q, TTL %v; want the zero Entry", key, s.ns, e.Value, e.TTL)
			}
		}
	}
}

func (s subject) fences(preempt bool, keys ...string) []store.Fence {
	s.Helper()
	fences, err := s.st.Fence(s.Context(), s.ns, keys, preempt)
	s.must("Fence", err)
	if len(fences) != len(keys) || slices.Contains(fences, "") {
		s.Fatalf("Fence of %d keys = %q, want one for each and none empty", len(keys), fences)
	}
	return fences
}

func (s subject) fence(key string) store.Fence {
	s.Helper()
	return s.fences(false, key)[0]
}

func (s subject) delete(keys ...string) {
	s.Helper()
	s.must("Delete", s.st.Delete(s.Context(), s.ns, keys))
}

func (s subject) invalidate(tags ...string) {
	s.Helper()
	s.must("InvalidateTags", s.st.InvalidateTags(s.Context(), s.ns, tags))
}

func (s subject) clear() {
	s.Helper()
	s.must("Clear", s.st.Clear(s.Context(), s.ns))
}
