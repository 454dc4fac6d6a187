package main

import (
	"context"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/maypok86/otter/v2"

	"github.com/larder-go/larder/loader"
)

func loaderGroup() group {
	level := []target{ratioAtMost(1), allocsAtMost(0)}
	return group{
		title: "Loader hits",
		about: "A cycle through 1,024 keys. Values are 100-byte strings, or a small struct with a slice, " +
			"which Larder copies and its peers share. sturdyc takes only string keys, so its time includes formatting an integer.",
		measures: []measure{
			{name: "loader/string", targets: level, sides: stringTable(hotKeys).sides},
			{name: "loader/int-key", targets: level, sides: intTable(hotKeys).sides},
			{name: "loader/struct", targets: []target{ratioAtMost(2)}, sides: userTable(hotKeys).sides},
		},
	}
}

// table is a source of n values.
type table[K comparable, V any] struct {
	n      int
	key    func(i int) K
	value  func(i int) V
	format func(K) string
	same   func(got, want V, thorough bool) error
}

func stringTable(n int) table[string, string] {
	return table[string, string]{
		n: n, key: key, same: same[string],
		value:  func(i int) string { return stringValue(i, 100) },
		format: func(key string) string { return key },
	}
}

// intTable has keys too large for the runtime's and strconv's tables of small numbers.
func intTable(n int) table[int64, string] {
	return table[int64, string]{
		n: n, value: stringTable(n).value, same: same[string],
		key:    func(i int) int64 { return 7_000_000_000_000 + int64(i) },
		format: func(key int64) string { return strconv.FormatInt(key, 10) },
	}
}

type user struct {
	ID    int
	Name  string
	Email string
	Roles []string
}

func userTable(n int) table[string, user] {
	return table[string, user]{
		n: n, key: key, format: stringTable(n).format,
		value: func(i int) user {
			return user{i, stringValue(i, 12), stringValue(i+1, 24), []string{"reader", "editor", stringValue(i, 6)}}
		},
		same: func(got, want user, thorough bool) error {
			if got.ID != want.ID || len(got.Roles) != len(want.Roles) ||
				thorough && (got.Name != want.Name || got.Email != want.Email || !slices.Equal(got.Roles, want.Roles)) {
				return errWrongBytes
			}
			return nil
		},
	}
}

func (t table[K, V]) sides(e *env) []side {
	return e.timed(t.larderHits(e), t.sturdycHits(), t.otterHits(e))
}

// loadFunc is a source, and also a cache in front of one.
type loadFunc[K, V any] = func(context.Context, K) (V, error)

// hits loads every key through what wrap makes of the source, and then reads
// them in a cycle.
func (t table[K, V]) hits(name string, wrap func(loadFunc[K, V]) loadFunc[K, V]) job {
	keys, values, index := make([]K, t.n), make([]V, t.n), make(map[K]int, t.n)
	for i := range t.n {
		keys[i], values[i] = t.key(i), t.value(i)
		index[keys[i]] = i
	}
	calls := new(atomic.Int64)
	get := wrap(func(_ context.Context, key K) (V, error) {
		calls.Add(1)
		return t.value(index[key]), nil
	})
	ctx := context.Background()
	read := func(i int, thorough bool) error {
		i %= len(keys)
		got, err := get(ctx, keys[i])
		if err != nil {
			return err
		}
		return t.same(got, values[i], thorough)
	}
	check(repeat(read, 0, t.n, true))
	check(wantCalls(calls.Load(), t.n))
	return job{name: name, source: calls, warm: 3 * t.n, worker: shared(read)}
}

// Each wrapper is one closure around the library's call, so that the harness
// costs all three the same.

func (t table[K, V]) larderHits(e *env) job {
	return t.hits(larder, func(load loadFunc[K, V]) loadFunc[K, V] {
		l := must(loader.New(newCache[V](e.memory(defaultBytes), "bench"), load, loader.Config{TTL: lifetime}))
		e.cleanup(func() { _ = l.Close() })
		return func(ctx context.Context, key K) (V, error) { return l.Get(ctx, key) }
	})
}

func (t table[K, V]) sturdycHits() job {
	return t.hits("sturdyc", func(load loadFunc[K, V]) loadFunc[K, V] {
		c := newSturdyc[V](10 * t.n)
		return func(ctx context.Context, key K) (V, error) {
			return c.GetOrFetch(ctx, t.format(key), func(ctx context.Context) (V, error) { return load(ctx, key) })
		}
	})
}

func (t table[K, V]) otterHits(e *env) job {
	return t.hits("otter", func(load loadFunc[K, V]) loadFunc[K, V] {
		c := newOtter(e, otter.Options[K, V]{MaximumSize: 10 * t.n})
		var source otter.Loader[K, V] = otter.LoaderFunc[K, V](load)
		return func(ctx context.Context, key K) (V, error) { return c.Get(ctx, key, source) }
	})
}
