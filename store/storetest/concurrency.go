package storetest

import (
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/larder-go/larder/store"
)

var concurrencyRules = []rule{
	{"one of many writes with the same fence is carried out", func(s subject) {
		for range 10 {
			f := s.fence("k")
			var wins, winner atomic.Int64
			var writers sync.WaitGroup
			for i := range 8 {
				writers.Go(func() {
					refused, err := s.st.Set(s.Context(), s.ns, []store.Write{fenced(f, "k", strconv.Itoa(i))})
					if err != nil {
						s.Errorf("Set: %v", err)
					} else if refused == nil {
						wins.Add(1)
						winner.Store(int64(i))
					}
				})
			}
			writers.Wait()
			if wins.Load() != 1 {
				s.Fatalf("%d writes were carried out, want 1", wins.Load())
			}
			s.wantHit("k", strconv.FormatInt(winner.Load(), 10))
		}
	}},
	{"Delete wins against loads", func(s subject) { raceLoads(s, func() { s.delete("k") }) }},
	{"InvalidateTags wins against loads", func(s subject) { raceLoads(s, func() { s.invalidate("tag") }) }},
	{"Clear wins against loads", func(s subject) { raceLoads(s, s.clear) }},
}

// raceLoads changes a source and invalidates its copy while loaders refill it.
// No read may return a version that was invalidated before the read began.
func raceLoads(s subject, invalidate func()) {
	var source, invalidated atomic.Int64
	load := func() error {
		oldest := invalidated.Load()
		e, err := s.st.Get(s.Context(), s.ns, "k")
		if err != nil {
			return err
		}
		if got, _ := strconv.ParseInt(string(e.Value), 10, 64); e.Found() && got < oldest {
			s.Errorf("read version %q after the invalidation for version %d", e.Value, oldest)
		}
		f, err := s.st.Fence(s.Context(), s.ns, []string{"k"}, false)
		if err != nil {
			return err
		}
		version := strconv.FormatInt(source.Load(), 10)
		runtime.Gosched()
		return second(s.st.Set(s.Context(), s.ns, []store.Write{fenced(f[0], "k", version, "tag")}))
	}

	var stop atomic.Bool
	var loaders sync.WaitGroup
	defer loaders.Wait()
	defer stop.Store(true)
	for range 3 {
		loaders.Go(func() {
			for !stop.Load() && !s.Failed() {
				if err := load(); err != nil {
					s.Errorf("load: %v", err)
				}
			}
		})
	}
	for range 50 {
		version := source.Add(1)
		invalidate()
		invalidated.Store(version)
		s.must("load", load())
	}
}
