package main

import (
	"fmt"
	"math/rand/v2"

	"github.com/maypok86/otter/v2/stats"
)

const ratioValueSize = 1000

func hitRatioGroup() group {
	return group{
		title: "Hit ratio at equal bytes",
		about: "2 million reads of a million keys, with 1,000-byte values in 16 MiB; each miss is stored. " +
			"Keys follow Zipf(1.01). In `scan` every third read is of a key that never returns, and in `shift` " +
			"the popular keys change every 200,000 reads. otter and the LRU are charged 100 bytes an entry besides the value. " +
			"The reads are the same in every run, but Larder and otter seed their hashes anew.",
		measures: []measure{
			hitRatio("ratio/zipf", func(t trace, _ int) int { return t.popular() }),
			hitRatio("ratio/scan", func(t trace, i int) int {
				if i%3 == 2 {
					return t.keys + i
				}
				return t.popular()
			}),
			hitRatio("ratio/shift", func(t trace, i int) int {
				const phases = 10
				return (t.popular() + i*phases/t.reads*(t.keys/phases)) % t.keys
			}),
		},
	}
}

// trace is what a pattern of reads draws on.
type trace struct {
	reads, keys int
	zipf        *rand.Zipf
}

func (t trace) popular() int { return int(t.zipf.Uint64()) }

// contender is a cache with its own count of misses.
type contender struct {
	byteCache
	misses func() int
}

func hitRatio(name string, pattern func(t trace, i int) int) measure {
	targets := []target{
		{"within 3 points of otter", func(r result) bool { return r.against(1) >= -3 }},
		{"above LRU", func(r result) bool { return r.against(2) > 0 }},
	}
	return measure{name: name, unit: percent, targets: targets, maxRounds: 1, sides: func(e *env) []side {
		t := trace{reads: e.size(2_000_000, 60_000), keys: e.size(1_000_000, 100_000)}
		t.zipf = rand.NewZipf(rand.New(rand.NewPCG(7, 7)), 1.01, 1, uint64(t.keys-1))
		reads := make([]int, t.reads)
		for i := range reads {
			reads[i] = pattern(t, i)
		}
		var sides []side
		for _, c := range e.contenders(e.size(16*mib, 2*mib)) {
			sides = append(sides, side{c.name, func() (sample, error) { return c.replay(reads) }})
		}
		return sides
	}}
}

func (e *env) contenders(maxBytes int) []contender {
	own := newCache[[]byte](e.memory(maxBytes), "bench")
	plain := e.bigCache(maxBytes, ratioValueSize)
	recent := newLRU(maxBytes)

	// Maintenance runs on the caller, so that otter neither falls behind its
	// bound nor misses reads that its policy should see.
	options := weighed(maxBytes, ratioValueSize)
	options.Executor = func(task func()) { task() }
	options.StatsRecorder = stats.NewCounter()
	frequent := newOtter(e, options)
	bounded := otterBytes(frequent)
	bounded.set = func(key string, value []byte) error {
		frequent.Set(key, value)
		if held := frequent.EstimatedSize() * (len(value) + entryCharge); held > maxBytes+maxBytes/100 {
			return fmt.Errorf("holds %d bytes of %d", held, maxBytes)
		}
		return nil
	}

	return []contender{
		{larderBytes(own), func() int { return int(own.Stats().Misses) }},
		{bounded, func() int { return int(frequent.Stats().Misses) }},
		{byteCache{"LRU", recent.get, recent.set}, func() int { return recent.misses }},
		{bigCacheBytes(plain), func() int { return int(plain.Stats().Misses) }},
	}
}

// replay reads through c, and returns the percentage that did not reach the source.
func (c contender) replay(reads []int) (sample, error) {
	var calls int64
	for _, i := range reads {
		k, want := key(i), value(i, ratioValueSize)
		got, ok, err := c.get(k)
		if ok {
			err = same(got, want, true)
		} else if err == nil {
			calls++
			err = c.set(k, want)
		}
		if err != nil {
			return sample{}, fmt.Errorf("%s: %w", k, err)
		}
	}
	return sample{value: 100 - 100*float64(calls)/float64(len(reads))}, wantCalls(calls, c.misses())
}
