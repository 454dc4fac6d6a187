package main

import (
	"errors"
	"fmt"
	"runtime"
)

func coresGroup() group {
	g := group{
		title: "Two cores against one",
		about: "Hits a second with two goroutines and GOMAXPROCS=2, over those with one and GOMAXPROCS=1. " +
			"The peer shows what the machine allows. HTTP bodies are 1 KiB. " +
			"The hot front has room for 10,000 keys, and not for 100,000.",
	}
	targets := []target{{"Larder ≥ 1.7×", func(r result) bool { return r.larder().value >= 1.7 }}}
	add := func(name string, keys int, jobs func(e *env, n int) []job) {
		g.measures = append(g.measures, measure{name: name, unit: times, targets: targets, sides: func(e *env) []side {
			if runtime.NumCPU() < 2 {
				check(fmt.Errorf("%w: there is only one core", errSkipped))
			}
			var sides []side
			for _, j := range jobs(e, e.size(keys, max(keys/10, 1))) {
				sides = append(sides, side{j.name, e.newTimer(j).speedUp})
			}
			return sides
		}})
	}
	responses := func(e *env, n int) []job {
		p := page{size: kib}
		return []job{p.hits(e.httpCache(e.memory(1024*mib)).Handler, n), p.requests(bareName, p.bare(), 1)}
	}
	values := func(e *env, n int) []job { return []job{stringTable(n).larderHits(e), stringTable(n).otterHits(e)} }
	add("cores/http-1-key", 1, responses)
	add("cores/http-10k-keys", 10_000, responses)
	add("cores/http-100k-keys", 100_000, responses)
	add("cores/loader-1-key", 1, values)
	add("cores/loader-10k-keys", 10_000, values)
	add("cores/loader-100k-keys", 100_000, values)
	return g
}

// speedUp takes a turn on one core and a turn on two. With one goroutine but two
// cores, the collector would have the second to itself.
func (t *timer) speedUp() (sample, error) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	one, errOne := t.turn(1)
	runtime.GOMAXPROCS(2)
	two, errTwo := t.turn(2)
	two.note = nanoseconds.format(one.value) + " → " + nanoseconds.format(two.value)
	two.value = one.value / two.value
	return two, errors.Join(errOne, errTwo)
}
