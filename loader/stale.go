package loader

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/larder-go/larder/internal/engine"
)

// within reports whether it is a value that is fresh, or stale by less than window.
func within[V any](it *engine.Item[V], window time.Duration) bool {
	return it.Found && !it.Absent && -it.Left < window
}

// judge decides whether what a read found is served, and whether a background
// load should replace it.
func (g *group[K, V]) judge(ctx context.Context, key string, it *engine.Item[V]) (serve, refresh bool) {
	switch {
	case it.Fresh():
		g.counts.hits.Inc()
		g.reporter.Note(ctx, "hit")
		return true, g.config.RefreshAhead > 0 && g.drawsEarly(it)
	case within(it, g.config.StaleWhileRevalidate):
		g.noteStale(ctx, "stale-while-revalidate")
		return true, true
	case within(it, g.config.StaleIfError) && g.backingOff(key):
		g.noteStale(ctx, "stale-if-error")
		return true, false
	}
	g.counts.misses.Add(1)
	g.reporter.Note(ctx, "miss")
	return false, false
}

// drawsEarly is XFetch (Vattani, Chierichetti and Lowenstein, VLDB 2015).
func (g *group[K, V]) drawsEarly(it *engine.Item[V]) bool {
	return float64(it.Cost)*g.config.RefreshAhead*rand.ExpFloat64() >= float64(it.Left)
}

// refreshLater starts one background load for those of wants that have none and
// are not backing off. It takes over wants.
func (g *group[K, V]) refreshLater(ctx context.Context, wants []*want[K, V]) {
	if len(wants) == 0 {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed() || g.refreshers >= g.config.MaxLoads {
		return
	}
	wants = slices.DeleteFunc(wants, func(w *want[K, V]) bool {
		if g.refreshing[w.key] || g.backingOffLocked(w.key) {
			return true
		}
		g.refreshing[w.key] = true
		w.arg = g.keyer.Copy(w.arg) // the caller is about to return
		return false
	})
	if len(wants) == 0 || !g.work.Start(math.MaxInt) {
		return
	}
	g.refreshers++
	go func() {
		defer g.work.Done()
		// No load waits for this one, so it cannot be part of a cycle.
		ctx, stop := g.work.Context(withoutLoad(ctx), engine.Longest)
		g.request(ctx, wants, background)
		stop()

		g.mu.Lock()
		defer g.mu.Unlock()
		for _, w := range wants {
			delete(g.refreshing, w.key)
		}
		g.refreshers--
	}()
}

const (
	firstBackoff = 100 * time.Millisecond
	lastBackoff  = 30 * time.Second
	maxBackoffs  = 1 << 15 // keys; one that is forgotten is retried sooner
)

// backoff is how long a failing key's source is left alone. It matters only
// while there is a cached value to return instead.
type backoff struct {
	pause time.Duration
	until time.Time
}

func (g *group[K, V]) backingOff(key string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.backingOffLocked(key)
}

func (g *group[K, V]) backingOffLocked(key string) bool {
	b, ok := g.failures.Get(key)
	return ok && time.Now().Before(b.until)
}

// remember notes how a key's load went. The caller holds g.mu.
func (g *group[K, V]) remember(key string, failed bool) {
	if !failed {
		g.failures.Delete(key)
	} else if g.config.StaleWhileRevalidate > 0 || g.config.StaleIfError > 0 || g.config.RefreshAhead > 0 {
		b, _ := g.failures.Get(key)
		pause := min(max(2*b.pause, firstBackoff), lastBackoff)
		g.failures.Put(key, backoff{pause, time.Now().Add(pause)})
	}
}
