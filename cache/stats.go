package cache

import (
	"context"
	"time"

	"github.com/larder-go/larder/internal/engine"
)

// Stats counts what a [Cache] has done since it was made.
type Stats struct {
	// Hits and Misses count the keys read through the Cache and its pools. A
	// loader counts its own reads.
	Hits, Misses uint64

	// BadEntries counts entries that were damaged or of another type.
	BadEntries uint64

	// StoreErrors counts failed calls of the store, a loader's included.
	StoreErrors uint64
}

// Stats returns a snapshot of the counters.
func (c *Cache[V]) Stats() Stats {
	n := c.core().Counts()
	return Stats{Hits: n.Hits.Load(), Misses: n.Misses.Load(), BadEntries: n.BadEntries.Load(), StoreErrors: n.StoreErrors.Load()}
}

// count notes the read of an item, and reports whether it is a hit.
func (c *Cache[V]) count(ctx context.Context, it *engine.Item[V]) bool {
	e := c.core()
	if it.Hit() {
		e.Counts().Hits.Inc()
		e.Reporter().Note(ctx, "hit")
		return true
	}
	e.Counts().Misses.Inc()
	e.Reporter().Note(ctx, "miss")
	return false
}

// Event is something that a cache, a loader or the middleware did. The Hook of
// their configurations receives it, with the context of the call that caused it.
// Its strings hold no keys, so they are safe as metric labels.
type Event struct {
	// Source is "cache", "loader" or "http".
	Source string

	// Namespace is that of the source.
	Namespace string

	// Outcome names what happened, such as "hit", "miss", "load" or
	// "store-error". docs/operations.md lists them. Expect new ones.
	Outcome string

	// Reason says why, for some outcomes.
	Reason string

	// Duration is how long a "load" took.
	Duration time.Duration

	// Err is the failure, if there was one.
	Err error
}
