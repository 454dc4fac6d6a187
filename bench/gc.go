package main

import (
	"runtime"
	"time"

	"github.com/maypok86/otter/v2"
)

const gcValueSize = 100

func gcGroup() group {
	return group{
		title: "Garbage collection",
		about: "The median of five forced cycles with 3 million entries of 100 bytes, each cache alone on the heap. " +
			"A tenth of the entries have been read often, which fills Larder's hot front.",
		measures: []measure{{name: "gc/cycle", targets: []target{ratioAtMost(0.05)}, maxRounds: 1, sides: func(e *env) []side {
			n := e.size(3_000_000, 50_000)
			room := n * 4 * gcValueSize
			return []side{
				e.gcCycle(larder, n, func(e *env) byteCache { return larderOn(e.memory(room)) }),
				e.gcCycle("otter", n, func(e *env) byteCache {
					return owning(otterBytes(newOtter(e, otter.Options[string, []byte]{MaximumSize: n, InitialCapacity: n})))
				}),
				e.gcCycle("BigCache", n, func(e *env) byteCache { return bigCacheBytes(e.bigCache(room/2, gcValueSize)) }),
			}
		}}},
	}
}

// gcCycle builds its cache anew for each turn, and lets go of it afterwards.
func (e *env) gcCycle(name string, n int, build func(*env) byteCache) side {
	return side{name, func() (sample, error) {
		turn := e.inner()
		defer turn.close()
		c := build(turn)
		c.fill(n, gcValueSize)
		read := func(i int, thorough bool) error { return c.expect(key(i), value(i, gcValueSize), thorough) }
		for range 3 {
			if err := repeat(read, 0, n/10, true); err != nil {
				return sample{}, err
			}
		}
		liveHeap()
		var cycles []float64
		for range 5 {
			started := time.Now()
			runtime.GC()
			cycles = append(cycles, float64(time.Since(started)))
		}
		// A cache that had dropped entries would have had less to scan.
		sparse := func(i int, thorough bool) error { return read(i*checkEvery, thorough) }
		return sample{value: median(cycles)}, repeat(sparse, 0, n/checkEvery, true)
	}}
}
