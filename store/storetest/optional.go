package storetest

import (
	"slices"
	"sync"
	"time"

	"github.com/larder-go/larder/store"
)

// changeLog records what a Watcher reports.
type changeLog struct {
	mu      sync.Mutex
	changes []store.Change
	stop    func()
}

func watch(s subject) *changeLog {
	w, ok := s.st.(store.Watcher)
	if !ok {
		s.Skip("the store is not a Watcher")
	}
	l := &changeLog{}
	l.stop = sync.OnceFunc(w.Watch(func(c store.Change) {
		c.Keys, c.Tags = slices.Clone(c.Keys), slices.Clone(c.Tags)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.changes = append(l.changes, c)
	}))
	s.Cleanup(l.stop)
	return l
}

// take returns the sum of the changes to a namespace, and forgets all.
func (l *changeLog) take(namespace string) (sum store.Change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range l.changes {
		if c.Namespace == namespace {
			sum.Keys = append(sum.Keys, c.Keys...)
			sum.Tags = append(sum.Tags, c.Tags...)
			sum.Cleared = sum.Cleared || c.Cleared
		}
	}
	l.changes = nil
	return sum
}

var watcherRules = []rule{
	{"each change is reported before its method returns", func(s subject) {
		logs := []*changeLog{watch(s), watch(s)}
		for _, step := range []struct {
			method   string
			do       func()
			reported func(store.Change) bool
		}{
			{"Set", func() { s.set(write("a", "1"), expiring("b", time.Unix(1, 0))) }, func(c store.Change) bool {
				return slices.Contains(c.Keys, "a") && slices.Contains(c.Keys, "b")
			}},
			{"Delete", func() { s.delete("c") }, func(c store.Change) bool { return slices.Contains(c.Keys, "c") }},
			{"InvalidateTags", func() { s.invalidate("d") }, func(c store.Change) bool { return slices.Contains(c.Tags, "d") }},
			{"Clear", s.clear, func(c store.Change) bool { return c.Cleared }},
		} {
			step.do()
			for _, l := range logs {
				if c := l.take(s.ns); !step.reported(c) {
					s.Fatalf("%s was reported as %+v", step.method, c)
				}
			}
		}
	}},
	{"stop ends one watch", func(s subject) {
		stopped, running := watch(s), watch(s)
		stopped.stop()
		s.clear()
		if stopped.take(s.ns).Cleared || !running.take(s.ns).Cleared {
			s.Fatal("want Clear to be reported to the running watch alone")
		}
	}},
	{"stop may follow Close", func(s subject) {
		l := watch(s)
		s.must("Close", s.st.Close())
		l.stop()
	}},
}

// lease returns which of the names are busy, and a way to release the others.
func lease(s subject, names ...string) (busy []bool, release func()) {
	s.Helper()
	leaser, ok := s.st.(store.Leaser)
	if !ok {
		s.Skip("the store is not a Leaser")
	}
	l, err := leaser.Lease(s.Context(), s.ns, names)
	s.must("Lease", err)
	if l.Busy == nil && l.Term == 0 && l.Release == nil {
		s.Skip("leases are switched off")
	}
	if l.Term <= 0 || l.Busy != nil && len(l.Busy) != len(names) {
		s.Fatalf("Lease of %d names: Term = %v, Busy = %v", len(names), l.Term, l.Busy)
	}
	if l.Busy == nil {
		l.Busy = make([]bool, len(names))
	}
	if l.Release == nil {
		l.Release = func() {}
	}
	return l.Busy, l.Release
}

func wantBusy(s subject, names []string, want ...bool) (release func()) {
	s.Helper()
	busy, release := lease(s, names...)
	if !slices.Equal(busy, want) {
		s.Fatalf("Lease of %q in namespace %q: Busy = %v, want %v", names, s.ns, busy, want)
	}
	return release
}

var leaserRules = []rule{
	{"a name has one holder", func(s subject) {
		wantBusy(s, []string{"a", "b"}, false, false)
		wantBusy(s, []string{"c", "b", "ab"}, false, true, false)
		wantBusy(s, []string{"a", "c"}, true, true)
		wantBusy(s.in("other"), []string{"a"}, false)
	}},
	{"Release frees the caller's names alone", func(s subject) {
		wantBusy(s, []string{"theirs"}, false)
		wantBusy(s, []string{"theirs", "ours"}, true, false)()
		for deadline := time.Now().Add(5 * time.Second); ; time.Sleep(time.Millisecond) {
			if busy, _ := lease(s, "ours"); !busy[0] {
				break
			}
			if time.Now().After(deadline) {
				s.Fatal("the name is still busy after Release")
			}
		}
		wantBusy(s, []string{"theirs"}, true)
	}},
	{"a lease touches neither entries nor fences", func(s subject) {
		s.set(write("k", "value"))
		f := s.fence("k")
		wantBusy(s, []string{"k"}, false)()
		s.wantHit("k", "value")
		s.set(fenced(f, "k", "loaded"))
	}},
}
