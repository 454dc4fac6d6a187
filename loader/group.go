package loader

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/internal/engine"
	"github.com/larder-go/larder/internal/keys"
	"github.com/larder-go/larder/internal/recent"
)

// group is the machinery behind both Loader and Batch. A Loader is a Batch whose
// loads have one key.
type group[K, V any] struct {
	cache    *engine.Cache[V]
	keyer    *keys.Keyer[K]
	source   func(context.Context, []K) ([]result[V], error)
	config   Config
	reporter *engine.Reporter
	counts   counts

	flights singleflight.Group // runs each load once and hands its results to all who wait
	slots   slots              // MaxLoads of them; an abandoned load keeps its own
	work    *engine.Background // loads and background refreshes, for Close

	mu         sync.Mutex
	claims     map[claim]place[K, V] // which load has which key
	queues     map[claim]*queue
	serial     uint64 // names loads for singleflight
	refreshing map[string]bool
	refreshers int
	failures   recent.Map[string, backoff]
}

// result is what a load found for one key.
type result[V any] struct {
	value  V
	err    error
	absent bool // err is an ErrNotFound that tells of this key, not of a failure
}

func notFound[V any]() result[V] { return result[V]{absent: true, err: ErrNotFound} }

func resultOf[V any](it *engine.Item[V]) result[V] {
	if it.Absent {
		return notFound[V]()
	}
	return result[V]{value: it.Value}
}

func (r *result[V]) failed() bool { return r.err != nil && !r.absent }

// want is one caller's need for one key.
type want[K, V any] struct {
	result[V]
	arg      K
	key      string
	left     time.Duration // the freshness that the caller saw, if any
	fallback bool          // the caller saw a value that StaleIfError covers
}

func (g *group[K, V]) newWant(arg K, key string, it *engine.Item[V]) *want[K, V] {
	return &want[K, V]{arg: arg, key: key, left: max(it.Left, 0), fallback: within(it, g.config.StaleIfError)}
}

func newGroup[K, V any](c *cache.Cache[V], config Config, source func(context.Context, []K) ([]result[V], error)) (*group[K, V], error) {
	core := (*engine.Cache[V])(c)
	if core == nil || core.Reporter() == nil {
		return nil, fmt.Errorf("%w: the cache is nil, or not from cache.New", cache.ErrInvalidArgument)
	}
	config, err := config.withDefaults(core.DefaultTTL())
	if err != nil {
		return nil, err
	}
	keyer, err := keys.For[K]()
	if err != nil {
		return nil, err
	}
	inherited := core.Reporter()
	g := &group[K, V]{
		cache: core, keyer: keyer, source: source, config: config,
		reporter: &engine.Reporter{
			Source: "loader", Namespace: inherited.Namespace,
			Logger: cmp.Or(config.Logger, inherited.Logger), Hook: inherited.Hook,
		},
		slots:      make(slots, config.MaxLoads),
		work:       engine.NewBackground(),
		claims:     make(map[claim]place[K, V]),
		queues:     make(map[claim]*queue),
		refreshing: make(map[string]bool),
	}
	if config.Hook != nil {
		g.reporter.Hook = engine.Hook(config.Hook)
	}
	g.failures.Limit = maxBackoffs / 2
	return g, nil
}

func (g *group[K, V]) keys(args []K) ([]string, error) {
	keys := make([]string, len(args))
	for i, arg := range args {
		var err error
		if keys[i], err = g.keyer.Key(arg); err != nil {
			return nil, wrap(err)
		}
	}
	return keys, nil
}

func (g *group[K, V]) invalidate(ctx context.Context, args []K) error {
	keys, err := g.keys(args)
	if err != nil {
		return err
	}
	return wrap(g.cache.Delete(ctx, keys))
}

func (g *group[K, V]) refresh(ctx context.Context, args []K) ([]*want[K, V], error) {
	keys, err := g.keys(args)
	if err != nil {
		return nil, err
	}
	wants := make([]*want[K, V], len(args))
	for i, arg := range args {
		wants[i] = &want[K, V]{arg: arg, key: keys[i]}
	}
	g.cache.CommitDeferred(ctx, keys) // or they would land on top of the result
	g.request(ctx, wants, forced)
	return wants, nil
}

func (g *group[K, V]) closed() bool { return g.work.Closing().Err() != nil }
