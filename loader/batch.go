package loader

import (
	"context"
	"slices"

	"github.com/larder-go/larder/cache"
)

// Batch reads through a cache to a function of many keys. It is safe for
// concurrent use.
type Batch[K comparable, V any] struct{ group *group[K, V] }

// NewBatch returns a Batch that stores the results of load in c.
//
// load is given distinct keys that are neither cached nor already loading, at
// most [Config.MaxBatch] of them. A key that it leaves out of its map is absent.
// If it returns an error, nothing of that call is used.
func NewBatch[K comparable, V any](c *cache.Cache[V], load func(context.Context, []K) (map[K]V, error), config Config) (*Batch[K, V], error) {
	if load == nil {
		return nil, errNilFunction
	}
	g, err := newGroup(c, config, func(ctx context.Context, args []K) ([]result[V], error) {
		found, err := load(ctx, slices.Clone(args))
		results := make([]result[V], len(args))
		for i, arg := range args {
			var ok bool
			if results[i].value, ok = found[arg]; !ok {
				results[i] = notFound[V]()
			}
		}
		return results, err
	})
	if err != nil {
		return nil, wrap(err)
	}
	return &Batch[K, V]{g}, nil
}

// Get is [Loader.Get]. It returns [ErrNotFound] for an absent key.
func (b *Batch[K, V]) Get(ctx context.Context, key K) (V, error) { return b.group.get(ctx, key) }

// GetMultiple returns the values that the cache or the source has for keys. If a
// load fails, it returns the first error together with the values it did get.
func (b *Batch[K, V]) GetMultiple(ctx context.Context, keys []K) (map[K]V, error) {
	wants, err := b.group.getAll(ctx, keys)
	if err != nil {
		return nil, err
	}
	return collect(wants)
}

// Refresh is [Loader.Refresh] for many keys.
func (b *Batch[K, V]) Refresh(ctx context.Context, keys ...K) (map[K]V, error) {
	wants, err := b.group.refresh(ctx, keys)
	if err != nil {
		return nil, err
	}
	return collect(wants)
}

// Invalidate removes the values for keys, as the cache's DeleteMultiple does.
func (b *Batch[K, V]) Invalidate(ctx context.Context, keys ...K) error {
	return b.group.invalidate(ctx, keys)
}

// Stats returns a snapshot of the counters.
func (b *Batch[K, V]) Stats() Stats { return b.group.stats() }

// Close is [Loader.Close].
func (b *Batch[K, V]) Close() error {
	b.group.work.Close()
	return nil
}

func collect[K comparable, V any](wants []*want[K, V]) (found map[K]V, err error) {
	found = make(map[K]V, len(wants))
	for _, w := range wants {
		switch {
		case w.err == nil:
			found[w.arg] = w.value
		case !w.absent && err == nil:
			err = w.err
		}
	}
	return found, err
}

func (g *group[K, V]) getAll(ctx context.Context, args []K) ([]*want[K, V], error) {
	keys, err := g.keys(args)
	if err != nil {
		return nil, err
	}
	items, readErr := g.cache.ReadAll(ctx, keys)
	wants := make([]*want[K, V], len(args))
	var missing, ageing []*want[K, V]
	for i := range items {
		it := &items[i]
		wants[i] = g.newWant(args[i], keys[i], it)
		serve, refresh := g.judge(ctx, keys[i], it)
		if refresh {
			ageing = append(ageing, g.newWant(args[i], keys[i], it))
		}
		if serve {
			wants[i].result = resultOf(it)
		} else {
			missing = append(missing, wants[i])
		}
	}
	g.refreshLater(ctx, ageing)
	g.request(ctx, missing, missAfter(readErr))
	return wants, nil
}
