package loader

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/larder-go/larder/internal/counter"
	"github.com/larder-go/larder/internal/engine"
)

// Stats counts what a loader has done since it was made.
type Stats struct {
	// Hits counts keys that were found fresh, and Misses those for which the
	// caller had to wait for a load.
	Hits, Misses uint64

	// Stale counts keys answered with a stale value, at once or after a miss.
	Stale uint64

	// Collapsed counts keys for which a caller joined another's load.
	Collapsed uint64

	// Loads counts calls of the function, and LoadErrors those that failed,
	// panicked or timed out. [ErrNotFound] from a [Loader] is no failure.
	Loads, LoadErrors uint64

	// LoadTime is the total time of those calls.
	LoadTime time.Duration

	// NotStored counts loaded keys that were not stored, by reason: "declined",
	// "not-found", "invalidated", "too-large", "unencodable", "bad-options" or
	// "store-error".
	NotStored map[string]uint64

	// BadEntries and StoreErrors are those of the cache.
	BadEntries, StoreErrors uint64
}

// reason is why a result was not stored.
type reason int

const (
	stored reason = iota
	declined
	absent
	invalidated
	tooLarge
	unencodable
	badOptions
	storeError
	reasons
)

func (r reason) String() string {
	return [reasons]string{"", "declined", "not-found", "invalidated", "too-large", "unencodable", "bad-options", "store-error"}[r]
}

type counts struct {
	hits                                        counter.Striped
	misses, stale, collapsed, loads, loadErrors atomic.Uint64
	loadTime                                    atomic.Int64
	notStored                                   [reasons]atomic.Uint64
}

func (g *group[K, V]) stats() Stats {
	n := &g.counts
	s := Stats{
		Hits: n.hits.Load(), Misses: n.misses.Load(), Stale: n.stale.Load(), Collapsed: n.collapsed.Load(),
		Loads: n.loads.Load(), LoadErrors: n.loadErrors.Load(), LoadTime: time.Duration(n.loadTime.Load()),
		NotStored:  make(map[string]uint64),
		BadEntries: g.cache.Counts().BadEntries.Load(), StoreErrors: g.cache.Counts().StoreErrors.Load(),
	}
	for r := stored + 1; r < reasons; r++ {
		s.NotStored[r.String()] = n.notStored[r].Load()
	}
	return s
}

func (g *group[K, V]) noteStale(ctx context.Context, why string) {
	g.counts.stale.Add(1)
	g.reporter.Emit(ctx, engine.Event{Outcome: "stale", Reason: why})
}

func (g *group[K, V]) noteCollapsed(ctx context.Context, keys int) {
	g.counts.collapsed.Add(uint64(keys))
	for range keys {
		g.reporter.Note(ctx, "collapsed")
	}
}

func (g *group[K, V]) noteLoad(ctx context.Context, took time.Duration, err error) {
	g.counts.loads.Add(1)
	g.counts.loadTime.Add(int64(took))
	if err != nil {
		g.counts.loadErrors.Add(1)
	}
	g.reporter.Emit(ctx, engine.Event{Outcome: "load", Duration: took, Err: err})
}

func (g *group[K, V]) noteNotStored(ctx context.Context, r reason, cause error) {
	switch r {
	case stored:
		return
	case tooLarge, unencodable, badOptions:
		g.reporter.Warn(ctx, "result not stored: "+r.String())
	}
	g.counts.notStored[r].Add(1)
	g.reporter.Emit(ctx, engine.Event{Outcome: "not-stored", Reason: r.String(), Err: cause})
}
