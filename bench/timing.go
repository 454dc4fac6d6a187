package main

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// op carries out operation number i and checks its result. Comparing a whole
// body would cost more than a hit does, so only the untimed operations around
// each turn are thorough. The timed ones compare the length and both ends.
type op func(i int, thorough bool) error

// job is an operation to be timed.
type job struct {
	name string

	// worker returns the op of one goroutine.
	worker func() op

	// source, unless nil, counts calls of the source, of which each operation
	// must make callsPerOp.
	source     *atomic.Int64
	callsPerOp int

	// warm is how many operations bring the job to its steady state.
	warm int

	// prepare, unless nil, is told before the clock starts which operations are next.
	prepare func(first, n int)

	// verify, unless nil, is a further check after each turn.
	verify func() error
}

// shared is the worker of an op that keeps no state.
func shared(o op) func() op { return func() op { return o } }

// timed makes sides whose figure is the time of one operation.
func (e *env) timed(jobs ...job) []side {
	var sides []side
	for _, j := range jobs {
		t := e.newTimer(j)
		sides = append(sides, side{j.name, func() (sample, error) { return t.turn(1) }})
	}
	return sides
}

// timer runs the turns of a job.
type timer struct {
	job
	next    int // the number of the next operation
	perTurn int // operations for each goroutine
}

// thoroughOps is how many thorough operations precede and follow each turn.
const thoroughOps = 64

// newTimer warms j up and finds how many operations fill a turn.
func (e *env) newTimer(j job) *timer {
	t := &timer{job: j}
	run := func(n int, thorough bool) sample {
		check(e.ctx.Err())
		s, err := t.run(1, n, thorough)
		if err != nil {
			check(fmt.Errorf("%s: %w", j.name, err))
		}
		return s
	}
	run(max(j.warm, thoroughOps), true)
	turn := float64(time.Duration(e.size(70, 10)) * time.Millisecond)
	for n := 16; t.perTurn == 0; n *= 2 {
		if each := run(n, false).value; each*float64(n) > turn/8 {
			t.perTurn = int(turn/each) + 1
		}
	}
	return t
}

// turn times the job on that many goroutines.
func (t *timer) turn(workers int) (sample, error) {
	runtime.GC() // so that no side collects another's garbage
	_, before := t.run(1, thoroughOps, true)
	s, err := t.run(workers, t.perTurn, false)
	_, after := t.run(1, thoroughOps, true)
	if err = errors.Join(before, err, after); err == nil && t.verify != nil {
		err = t.verify()
	}
	return s, err
}

// run has each of the workers carry out n operations.
func (t *timer) run(workers, n int, thorough bool) (sample, error) {
	first, total := t.next, workers*n
	t.next += total
	if t.prepare != nil {
		t.prepare(first, total)
	}
	calls := t.calls()
	errs := make([]error, workers)

	var before, after runtime.MemStats
	var wg sync.WaitGroup
	runtime.ReadMemStats(&before)
	started := time.Now()
	for w := range workers {
		wg.Go(func() { errs[w] = repeat(t.worker(), first+w*n, n, thorough) })
	}
	wg.Wait()
	elapsed := time.Since(started)
	runtime.ReadMemStats(&after)

	ops := float64(total)
	s := sample{
		value:   float64(elapsed) / ops,
		counted: true,
		allocs:  float64(after.Mallocs-before.Mallocs) / ops,
		bytes:   float64(after.TotalAlloc-before.TotalAlloc) / ops,
	}
	if err := errors.Join(errs...); err != nil {
		return s, err
	}
	return s, wantCalls(t.calls()-calls, total*t.callsPerOp)
}

func (t *timer) calls() int64 {
	if t.source == nil {
		return 0
	}
	return t.source.Load()
}

func repeat(o op, first, n int, thorough bool) error {
	for i := first; i < first+n; i++ {
		if err := o(i, thorough); err != nil {
			return fmt.Errorf("operation %d: %w", i, err)
		}
	}
	return nil
}
