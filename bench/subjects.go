package main

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/allegro/bigcache/v3"
	"github.com/maypok86/otter/v2"
	"github.com/redis/go-redis/v9"
	"github.com/viccon/sturdyc"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/store"
)

const (
	larder = "Larder"

	// lifetime is the expiry of entries, in Larder and its peers alike.
	lifetime = time.Hour

	defaultBytes = 256 * mib

	// entryCharge is what a cache of pointers is taken to spend on an entry,
	// besides its value.
	entryCharge = 100
)

// byteCache is any of the caches, as a map from strings to bytes.
type byteCache struct {
	name string
	get  func(key string) (value []byte, ok bool, err error)
	set  func(key string, value []byte) error
}

// fill stores entries 0 to n-1.
func (c byteCache) fill(n, size int) {
	for i := range n {
		check(c.set(key(i), value(i, size)))
	}
}

// expect checks that key is a hit with that value.
func (c byteCache) expect(key string, want []byte, thorough bool) error {
	got, ok, err := c.get(key)
	switch {
	case err != nil:
		return err
	case !ok:
		return errMiss
	}
	return same(got, want, thorough)
}

func (e *env) memory(maxBytes int) *store.Memory {
	st := must(store.NewMemory(store.MemoryConfig{MaxBytes: int64(maxBytes)}))
	e.cleanup(func() { _ = st.Close() })
	return st
}

func newCache[V any](st store.Store, namespace string) *cache.Cache[V] {
	return must(cache.New[V](st, cache.Config{Namespace: namespace, DefaultTTL: lifetime}))
}

func larderBytes(c *cache.Cache[[]byte], options ...cache.Option) byteCache {
	ctx := context.Background()
	return byteCache{
		name: larder,
		get:  func(key string) ([]byte, bool, error) { return c.Get(ctx, key) },
		set:  func(key string, value []byte) error { return c.Set(ctx, key, value, options...) },
	}
}

func larderOn(st store.Store, options ...cache.Option) byteCache {
	return larderBytes(newCache[[]byte](st, "bench"), options...)
}

// bigCache is sized for its entries. Its shards are few, so that little of
// maxBytes is lost at their ends.
func (e *env) bigCache(maxBytes, valueSize int) *bigcache.BigCache {
	config := bigcache.DefaultConfig(lifetime)
	config.Shards = 16
	config.HardMaxCacheSize = maxBytes / mib
	config.MaxEntrySize = valueSize + 32
	config.MaxEntriesInWindow = maxBytes / config.MaxEntrySize
	config.CleanWindow = 0 // nothing expires during a measure
	config.Verbose = false
	c := must(bigcache.New(context.Background(), config))
	e.cleanup(func() { _ = c.Close() })
	return c
}

func bigCacheBytes(c *bigcache.BigCache) byteCache {
	return byteCache{name: "BigCache", set: c.Set, get: func(key string) ([]byte, bool, error) {
		value, err := c.Get(key)
		if errors.Is(err, bigcache.ErrEntryNotFound) {
			return nil, false, nil
		}
		return value, err == nil, err
	}}
}

func newOtter[K comparable, V any](e *env, options otter.Options[K, V]) *otter.Cache[K, V] {
	options.ExpiryCalculator = otter.ExpiryWriting[K, V](lifetime)
	c := must(otter.New(&options))
	e.cleanup(func() { c.StopAllGoroutines() })
	return c
}

// weighed bounds an otter by bytes. Its hit ratio is over a point lower if it is
// not told how many entries to expect.
func weighed(maxBytes, valueSize int) otter.Options[string, []byte] {
	return otter.Options[string, []byte]{
		MaximumWeight:   uint64(maxBytes),
		InitialCapacity: maxBytes / (valueSize + entryCharge),
		Weigher:         func(_ string, value []byte) uint32 { return uint32(len(value) + entryCharge) },
	}
}

// otterBytes keeps the very slice that it is given, as otter does.
func otterBytes(c *otter.Cache[string, []byte]) byteCache {
	return byteCache{
		name: "otter",
		get: func(key string) ([]byte, bool, error) {
			value, ok := c.GetIfPresent(key)
			return value, ok, nil
		},
		set: func(key string, value []byte) error {
			c.Set(key, value)
			return nil
		},
	}
}

// owning gives each entry of c memory of its own, as it has in a real program.
func owning(c byteCache) byteCache {
	set := c.set
	c.set = func(key string, value []byte) error { return set(key, bytes.Clone(value)) }
	return c
}

// newSturdyc has the shards and the eviction share of sturdyc's README. Its
// sweeper is off, because that cannot be stopped and would keep the entries on
// the heap for later measures. Reads check the expiry all the same.
func newSturdyc[V any](capacity int) *sturdyc.Client[V] {
	return sturdyc.New[V](capacity, 10, lifetime, 10, sturdyc.WithNoContinuousEvictions())
}

func redisBytes(client *redis.Client) byteCache {
	ctx := context.Background()
	return byteCache{
		name: "go-redis",
		get: func(key string) ([]byte, bool, error) {
			value, err := client.Get(ctx, key).Bytes()
			if errors.Is(err, redis.Nil) {
				return nil, false, nil
			}
			return value, err == nil, err
		},
		set: func(key string, value []byte) error { return client.Set(ctx, key, value, lifetime).Err() },
	}
}
