package loader

import (
	"context"
	"errors"
	"fmt"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/store"
)

// Loader reads through a cache to a function of one key. It is safe for
// concurrent use.
type Loader[K, V any] struct{ group *group[K, V] }

// New returns a Loader that stores the results of load in c. Two loaders on one
// cache share its keys, so give each function a namespace of its own.
//
// A load can outlive its caller, so load gets a deep copy of the key. Pointers in
// it have new addresses, except those to errors, locations and anything with a
// lock. A field tagged `larder:"-"` is passed as it is, and is not part of the key.
func New[K, V any](c *cache.Cache[V], load func(context.Context, K) (V, error), config Config) (*Loader[K, V], error) {
	if load == nil {
		return nil, errNilFunction
	}
	g, err := newGroup(c, config, func(ctx context.Context, args []K) ([]result[V], error) {
		v, err := load(ctx, args[0])
		if errors.Is(err, ErrNotFound) {
			return []result[V]{{absent: true, err: err}}, nil
		}
		return []result[V]{{value: v}}, err
	})
	if err != nil {
		return nil, wrap(err)
	}
	return &Loader[K, V]{g}, nil
}

var errNilFunction = fmt.Errorf("loader: %w: the function is nil", cache.ErrInvalidArgument)

// Memoize returns fn with its results cached on st. It needs no closing.
//
// name is the namespace, and must be unique to fn among everything on st. A
// [cache.Cache] of V in that namespace can invalidate the results.
func Memoize[K, V any](st store.Store, name string, fn func(context.Context, K) (V, error), config Config) (func(context.Context, K) (V, error), error) {
	if name == "" {
		return nil, fmt.Errorf("loader: %w: the name is empty", cache.ErrInvalidArgument)
	}
	c, err := cache.New[V](st, cache.Config{Namespace: name, Types: config.Types, Logger: config.Logger, Hook: config.Hook})
	if err != nil {
		return nil, wrap(err)
	}
	config.Types = nil
	l, err := New(c, fn, config)
	if err != nil {
		return nil, err
	}
	return l.Get, nil
}

// Get returns the cached value for key, or loads it. An error is the function's
// own, the context's, or one that this package declares. A result that cannot be
// stored is returned all the same.
func (l *Loader[K, V]) Get(ctx context.Context, key K) (V, error) { return l.group.get(ctx, key) }

// Refresh loads key now, whatever is cached, and returns the result. Until it
// ends, and if it fails, other callers get the cached value. Loads that began
// earlier are not stored. As with Get, a failure of the store is not returned.
func (l *Loader[K, V]) Refresh(ctx context.Context, key K) (V, error) {
	wants, err := l.group.refresh(ctx, []K{key})
	if err != nil {
		var zero V
		return zero, err
	}
	return wants[0].value, wants[0].err
}

// Invalidate removes the value for key, as the cache's Delete does.
func (l *Loader[K, V]) Invalidate(ctx context.Context, key K) error {
	return l.group.invalidate(ctx, []K{key})
}

// Stats returns a snapshot of the counters.
func (l *Loader[K, V]) Stats() Stats { return l.group.stats() }

// Close cancels the running loads, whose callers get [ErrClosed], and waits up
// to a second for their functions to return. It leaves the store open.
func (l *Loader[K, V]) Close() error {
	l.group.work.Close()
	return nil
}

// get is the hit path. It does what getAll does for one key, without the slices.
func (g *group[K, V]) get(ctx context.Context, arg K) (V, error) {
	var (
		it   engine.Item[V]
		zero V
	)
	key, err := g.keyer.Key(arg)
	if err != nil {
		return zero, wrap(err)
	}
	readErr := g.cache.Read(ctx, key, &it)
	serve, refresh := g.judge(ctx, key, &it)
	if refresh {
		g.refreshLater(ctx, []*want[K, V]{g.newWant(arg, key, &it)})
	}
	switch {
	case !serve:
		w := g.newWant(arg, key, &it)
		g.request(ctx, []*want[K, V]{w}, missAfter(readErr))
		return w.value, w.err
	case it.Absent:
		return zero, ErrNotFound
	}
	return it.Value, nil
}
