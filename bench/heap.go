package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/larder-go/larder/cache"
	"github.com/larder-go/larder/loader"
	"github.com/larder-go/larder/store"
)

func heapGroup() group {
	g := group{
		title: "Live heap",
		about: "The highest reading, as a multiple of `MaxBytes`, while about four times that is written at 16 MiB and twice that at 256 MiB. " +
			"Values are 8 bytes (`tiny`), just under the store's limit (`large`), of any size between (`mixed`), or else 1,000 bytes. " +
			"`tags` and `churn` write 200-byte values with three tags and invalidate; `churn` also overwrites, deletes and lets entries expire. " +
			"`hot` and `http` read each entry until it is hot. `empty` has a cache, a loader and the middleware on it.",
	}
	loads := []struct {
		name string
		load heapLoad
	}{
		{"tiny", sized(func(int) int { return 8 }, 0)},
		{"1k", sized(func(int) int { return 1000 }, 0)},
		{"large", sized(func(limit int) int { return limit - kib }, 0)},
		{"mixed", mixed},
		{"large-then-tiny", largeThenTiny},
		{"tags", taggedWrites},
		{"churn", churn},
		{"hot", sized(func(int) int { return 1000 }, 4)},
		{"http", hotResponses},
	}
	bounded := target{"≤ 1.3× MaxBytes", func(r result) bool { return r.larder().value <= 1.3 }}
	small := target{"< 8 MiB", func(r result) bool { return r.larder().value < 8*mib }}
	for _, size := range []int{16, 256} {
		prefix := fmt.Sprintf("heap/%dm-", size)
		for _, l := range loads {
			g.measures = append(g.measures, measure{
				name: prefix + l.name, unit: times, targets: []target{bounded}, maxRounds: 1, fullOnly: size > 16,
				sides: alone(func(e *env) (sample, error) { return fullHeap(e, e.size(size*mib, 2*mib), l.load) }),
			})
		}
		g.measures = append(g.measures, measure{
			name: prefix + "empty", unit: byteCount, targets: []target{small}, maxRounds: 1,
			sides: alone(func(e *env) (sample, error) { return emptyHeap(e, size*mib), nil }),
		})
	}
	return g
}

func alone(take func(*env) (sample, error)) func(*env) []side {
	return func(e *env) []side { return []side{{larder, func() (sample, error) { return take(e) }}} }
}

// liveHeap collects twice, because a sync.Pool keeps its contents for a cycle.
func liveHeap() float64 {
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

func emptyHeap(e *env, maxBytes int) sample {
	before := liveHeap()
	st := e.memory(maxBytes)
	e.httpCache(st)
	l := must(loader.New(newCache[string](st, "bench"), func(_ context.Context, key string) (string, error) { return key, nil }, loader.Config{}))
	e.cleanup(func() { _ = l.Close() })
	return sample{value: liveHeap() - before}
}

// heapLoad returns a step that writes to st, and tells how many bytes of value.
type heapLoad func(e *env, st *store.Memory) func(i int) int

// fullHeap takes a reading after each half of maxBytes that load writes.
func fullHeap(e *env, maxBytes int, load heapLoad) (sample, error) {
	const overhead = 80 // about what an entry takes besides its value
	readings := 8
	if maxBytes >= defaultBytes {
		readings = 4
	}
	before := liveHeap()
	st := e.memory(maxBytes)
	step := load(e, st)
	var peak float64
	var i int
	for range readings {
		check(e.ctx.Err())
		for written := 0; written < maxBytes/2; i++ {
			written += step(i) + overhead
		}
		peak = max(peak, liveHeap()-before)
	}
	runtime.KeepAlive(step)
	stats := st.Stats()
	if stats.Evictions == 0 && stats.Bytes < stats.MaxBytes/2 {
		return sample{}, errNotFull
	}
	return sample{value: peak / float64(maxBytes), note: fmt.Sprintf("%d entries", stats.Entries)}, nil
}

// valueLimit is the default of MemoryConfig.MaxValueBytes.
func valueLimit(st *store.Memory) int { return min(largestValue, int(st.Stats().MaxBytes/32)) }

// checkEvery is how many writes share a check. Reading every entry back would
// change what the store keeps.
const checkEvery = 101

// sized writes values of the sizes given, and reads each that many times.
func sized(size func(limit int) int, reads int) heapLoad {
	return func(_ *env, st *store.Memory) func(int) int {
		c, limit := larderOn(st), valueLimit(st)
		return func(i int) int {
			k, v := key(i), value(i, size(limit))
			check(c.write(k, v, i%checkEvery == 0))
			for range reads {
				check(c.expect(k, v, true))
			}
			return len(v)
		}
	}
}

// largeThenTiny first makes BigCache's buffers as large as they get, and then its index.
func largeThenTiny(e *env, st *store.Memory) func(int) int {
	large, tiny := sized(func(limit int) int { return limit - kib }, 0)(e, st), sized(func(int) int { return 8 }, 0)(e, st)
	return func(i int) int {
		if i < 24 {
			return large(i)
		}
		return tiny(i)
	}
}

// mixed gives each power of two an equal share of the entries up to 16 KiB, and
// one entry in a thousand any size up to the limit.
func mixed(e *env, st *store.Memory) func(int) int {
	random := rand.New(rand.NewPCG(2, 2))
	return sized(func(limit int) int {
		if random.IntN(1000) == 0 {
			return 1 + random.IntN(limit-kib)
		}
		return 1 + random.IntN(16<<random.IntN(11))
	}, 0)(e, st)
}

const taggedSize = 200

func tag(i int) string { return "tag." + strconv.Itoa(i) }

// tagsOf gives entry i a tag of its own, one that a few share, and one for all.
func tagsOf(i int) cache.Option { return cache.Tags(key(i), tag(i/16), "all") }

// taggedWrites invalidates ever new tags, far more than a store can remember.
func taggedWrites(e *env, st *store.Memory) func(int) int {
	c := newCache[[]byte](st, "bench")
	return func(i int) int {
		check(larderBytes(c, tagsOf(i)).write(key(i), value(i, taggedSize), i%checkEvery == 0))
		if i%8 == 0 {
			check(c.InvalidateTags(e.ctx, key(i)))
			check(larderBytes(c).expectMiss(key(i)))
		}
		return taggedSize
	}
}

// churn works at random on twice as many keys as fit.
func churn(e *env, st *store.Memory) func(int) int {
	c := newCache[[]byte](st, "bench")
	random, keys := rand.New(rand.NewPCG(3, 3)), 2*int(st.Stats().MaxBytes)/taggedSize
	return func(step int) int {
		i := random.IntN(keys)
		k, v := key(i), value(step, taggedSize)
		check(larderBytes(c, tagsOf(i)).write(k, v, step%checkEvery == 0))
		switch random.IntN(100) / 3 {
		case 0:
			check(c.Delete(e.ctx, k))
			check(larderBytes(c).expectMiss(k))
		case 1:
			check(c.InvalidateTags(e.ctx, tag(i/16)))
			check(larderBytes(c).expectMiss(k))
		case 2:
			check(c.Set(e.ctx, k, v, cache.TTL(time.Millisecond)))
		}
		return taggedSize
	}
}

func (c byteCache) expectMiss(key string) error {
	_, ok, err := c.get(key)
	if ok {
		return errors.New("a hit after an invalidation")
	}
	return err
}

func hotResponses(e *env, st *store.Memory) func(int) int {
	p, calls, c := page{size: 1000}, new(atomic.Int64), newClient(nil)
	h := e.httpCache(st).Handler(counted(calls, p.origin()))
	return func(i int) int {
		for range 4 {
			check(c.get(h, pagePath(i), value(i, p.size), true))
		}
		check(wantCalls(calls.Load(), i+1))
		return p.size
	}
}
