package loader

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/store"
)

// save writes the results of parts under their fences. A result that is not to
// be kept removes the entry instead: the source has spoken since that was stored.
func (l *load[K, V]) save(ctx context.Context, parts []*part[K, V], wishes *wishes, cost time.Duration) {
	g := l.group
	writes := make([]store.Write, len(parts))
	reasons := make([]reason, len(parts))
	causes := make([]error, len(parts))
	for i, p := range parts {
		writes[i], reasons[i], causes[i] = g.writeFor(p, wishes.of(i), cost)
		writes[i].Fence = p.fence
	}
	var refused []error
	if l.storeDown.Load() {
		refused = slices.Repeat([]error{engine.ErrStore}, len(parts))
	} else {
		refused = g.cache.Fill(ctx, writes)
	}
	for i, err := range refused {
		switch {
		case reasons[i] != stored || err == nil:
		case errors.Is(err, store.ErrFenced):
			reasons[i] = invalidated
		case errors.Is(err, store.ErrTooLarge):
			reasons[i] = tooLarge
		default:
			reasons[i] = storeError
		}
		g.noteNotStored(ctx, reasons[i], cmp.Or(causes[i], err))
	}
}

func (g *group[K, V]) writeFor(p *part[K, V], w wish, cost time.Duration) (store.Write, reason, error) {
	removal := engine.Removal(p.key, p.fence)
	life := engine.Life{Cost: cost, Absent: p.absent, Tags: slices.Concat(g.config.Tags, w.tags)}
	ttl := g.config.TTL
	if !w.expires.IsZero() {
		ttl = time.Until(w.expires)
	}
	switch err := engine.CheckTags(life.Tags); {
	case w.misdirected || err != nil:
		return removal, badOptions, err
	case w.noStore || !w.expires.IsZero() && ttl <= 0:
		return removal, declined, nil
	case p.absent && g.config.NotFoundTTL == 0:
		return removal, absent, nil
	case p.absent && w.expires.IsZero():
		ttl = g.config.NotFoundTTL
	case p.absent:
		ttl = min(ttl, g.config.NotFoundTTL)
	default:
		life.Grace = max(g.config.StaleWhileRevalidate, g.config.StaleIfError)
	}
	if ttl > 0 {
		life.FreshUntil = engine.After(ttl - time.Duration(float64(ttl)*g.config.Jitter*rand.Float64()))
	}

	write, err := g.cache.Encode(p.key, p.value, life)
	switch {
	case errors.Is(err, store.ErrTooLarge):
		return removal, tooLarge, err
	case err != nil:
		return removal, unencodable, err
	}
	return write, stored, nil
}
