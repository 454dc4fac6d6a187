package main

import (
	"context"
	"fmt"

	"github.com/larder-go/larder/cache"
)

const scaleValueSize = 100

func scaleGroup() group {
	return group{
		title: "Ten times as much",
		about: "The time of an operation with ten times the entries, tags or namespaces; the peer is Larder with the smaller number. " +
			"Both sides read the same number of keys, to keep the CPU's caches out of it as far as possible. " +
			"`entries-set` writes new keys to full stores of 16 and 160 MiB.",
		measures: []measure{
			tenfold("scale/entries-get", "100,000 entries", 100_000, readsAmongEntries),
			tenfold("scale/entries-set", "16 MiB", 16*mib, func(e *env, maxBytes, _ int) job {
				return inserts(larderOn(e.memory(maxBytes)), maxBytes, scaleValueSize)
			}),
			tenfold("scale/tags-get", "1,000 tags", 1000, readsAmongTags),
			tenfold("scale/tags-invalidate", "1,000 tags", 1000, invalidations),
			tenfold("scale/namespaces-get", "100 namespaces", 100, readsAmongNamespaces),
			tenfold("scale/namespaces-clear", "100 namespaces", 100, clears),
		},
	}
}

// tenfold compares work for ten times base with work for base.
func tenfold(name, baseName string, base int, work func(e *env, n, base int) job) measure {
	return measure{name: name, targets: []target{ratioAtMost(1.5)}, sides: func(e *env) []side {
		base := e.size(base, base/20)
		large, small := work(e, 10*base, base), work(e, base, base)
		large.name, small.name = larder, baseName
		return e.timed(large, small)
	}}
}

// readsAmongEntries reads the first base of n entries: more than can be hot.
func readsAmongEntries(e *env, n, base int) job {
	c := larderOn(e.memory(512 * mib))
	j := gets(c, base, scaleValueSize)
	for i := base; i < n; i++ {
		check(c.set(key(i), value(i, scaleValueSize)))
	}
	return j
}

// readsAmongTags reads entries that share n tags, while n other tags are
// invalidated in turn, so that no entry can rely on its last check.
func readsAmongTags(e *env, n, base int) job {
	ctx, entries := context.Background(), 10*base
	c := newCache[[]byte](e.memory(defaultBytes), "bench")
	keys, others, plain := names(key, 0, entries), names(tag, n, n), larderBytes(c)
	for i, k := range keys {
		check(c.Set(ctx, k, value(i, scaleValueSize), cache.Tags(tag(i%n))))
	}
	for _, other := range others {
		check(c.InvalidateTags(ctx, other))
	}
	return job{warm: 3 * entries, worker: shared(func(i int, thorough bool) error {
		if i%100 == 0 {
			if err := c.InvalidateTags(ctx, others[i/100%n]); err != nil {
				return err
			}
		}
		i %= entries
		return plain.expect(keys[i], value(i, scaleValueSize), thorough)
	})}
}

// invalidations invalidates n tags in a cycle, which begin with ten entries each.
func invalidations(e *env, n, _ int) job {
	ctx, tags := context.Background(), names(tag, 0, n)
	c := newCache[[]byte](e.memory(defaultBytes), "bench")
	for i := range 10 * n {
		check(c.Set(ctx, key(i), value(i, scaleValueSize), cache.Tags(tags[i%n])))
	}
	return job{warm: n, worker: shared(func(i int, thorough bool) error {
		t := tags[i%n]
		if thorough {
			return removes(larderBytes(c, cache.Tags(t)), func() error { return c.InvalidateTags(ctx, t) })
		}
		return c.InvalidateTags(ctx, t)
	})}
}

// namespaces spreads the entries over n caches on one store. Each has been
// cleared once, so that the store has a record of it.
func namespaces(e *env, n, entries int) []*cache.Cache[[]byte] {
	st := e.memory(defaultBytes)
	caches := make([]*cache.Cache[[]byte], n)
	for i := range caches {
		caches[i] = newCache[[]byte](st, fmt.Sprintf("space.%04d", i))
		check(caches[i].Clear(e.ctx))
	}
	for i := range entries {
		check(caches[i%n].Set(e.ctx, key(i), value(i, scaleValueSize)))
	}
	return caches
}

func readsAmongNamespaces(e *env, n, base int) job {
	entries := 100 * base
	keys := names(key, 0, entries)
	var caches []byteCache
	for _, c := range namespaces(e, n, entries) {
		caches = append(caches, larderBytes(c))
	}
	return job{warm: 3 * entries, worker: shared(func(i int, thorough bool) error {
		i %= entries
		return caches[i%n].expect(keys[i], value(i, scaleValueSize), thorough)
	})}
}

func clears(e *env, n, _ int) job {
	ctx, caches := context.Background(), namespaces(e, n, 100*n)
	return job{warm: n, worker: shared(func(i int, thorough bool) error {
		c := caches[i%n]
		if thorough {
			return removes(larderBytes(c), func() error { return c.Clear(ctx) })
		}
		return c.Clear(ctx)
	})}
}

// removes checks that an entry of c is there before remove, and gone afterwards.
func removes(c byteCache, remove func() error) error {
	if err := c.write("probe", value(0, scaleValueSize), true); err != nil {
		return err
	}
	if err := remove(); err != nil {
		return err
	}
	return c.expectMiss("probe")
}
