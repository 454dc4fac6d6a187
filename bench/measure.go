package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/pprof"
	"slices"
)

// group is the measures of one table.
type group struct {
	title, about string
	measures     []measure
}

// measure is one comparison.
type measure struct {
	name      string
	unit      unit
	targets   []target
	maxRounds int  // if positive, limits the rounds of a slow measure
	fullOnly  bool // too large for a quick run

	// sides sets the comparison up. Larder comes first, and then the peer that
	// targets refer to.
	sides func(*env) []side
}

// side is a contestant. take runs one turn.
type side struct {
	name string
	take func() (sample, error)
}

// sample is the outcome of a turn.
type sample struct {
	value         float64
	counted       bool // whether allocs and bytes were measured
	allocs, bytes float64
	note          string
}

// series is the samples of one side, in the order of the rounds.
type series struct {
	name    string
	samples []sample
}

// result is what a measure gave: a series for each side, or an error.
type result struct {
	measure
	series  []series
	remarks []string
	err     error
}

// errSkipped marks a measure that this machine cannot run.
var errSkipped = errors.New("skipped")

func (r result) failed() bool { return r.err != nil && !errors.Is(r.err, errSkipped) }

// env is the surroundings of one measure.
type env struct {
	ctx      context.Context
	quick    bool
	cleanups []func()
	remarks  []string
}

// size picks the number for a full run or for a quick one.
func (e *env) size(full, quick int) int {
	if e.quick {
		return quick
	}
	return full
}

func (e *env) cleanup(f func()) { e.cleanups = append(e.cleanups, f) }

// inner returns an env that can be closed before e is.
func (e *env) inner() *env { return &env{ctx: e.ctx, quick: e.quick} }

func (e *env) close() {
	for _, f := range slices.Backward(e.cleanups) {
		f()
	}
	e.cleanups = nil
}

// abort is the panic by which check ends a measure.
type abort struct{ err error }

// check ends the measure if err is not nil. Only the measure's own goroutine
// may call it.
func check(err error) {
	if err != nil {
		panic(abort{err})
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

// take runs the measure. Each round begins with the next side, so that none is
// always the first.
func (m measure) take(ctx context.Context, o options) (r result) {
	r.measure = m
	e := &env{ctx: ctx, quick: o.quick}
	defer e.close()
	defer func() {
		switch p := recover().(type) {
		case nil:
		case abort:
			r.err = p.err
		default:
			panic(p)
		}
	}()

	sides := m.sides(e)
	r.remarks = e.remarks
	for _, s := range sides {
		r.series = append(r.series, series{name: s.name})
	}
	for round := range min(o.rounds, cmp.Or(m.maxRounds, o.rounds)) {
		for turn := range sides {
			check(ctx.Err())
			i := (round + turn) % len(sides)
			pprof.Do(ctx, pprof.Labels("measure", m.name, "side", sides[i].name), func(context.Context) {
				s, err := sides[i].take()
				if err != nil {
					check(fmt.Errorf("%s: %w", sides[i].name, err))
				}
				r.series[i].samples = append(r.series[i].samples, s)
			})
		}
	}
	return r
}

// median returns the median of each figure, and the note of the middle sample.
func (s series) median() sample {
	var values, allocs, bytes []float64
	for _, x := range s.samples {
		values, allocs, bytes = append(values, x.value), append(allocs, x.allocs), append(bytes, x.bytes)
	}
	sorted := slices.SortedFunc(slices.Values(s.samples), func(a, b sample) int { return cmp.Compare(a.value, b.value) })
	middle := sorted[len(sorted)/2]
	middle.value, middle.allocs, middle.bytes = median(values), median(allocs), median(bytes)
	return middle
}

// larder returns the medians of the first side.
func (r result) larder() sample { return r.series[0].median() }

// comparisons sets the first side against another, round by round.
func (r result) comparisons(peer int) []float64 {
	var all []float64
	for round, s := range r.series[0].samples {
		all = append(all, r.unit.compare(s.value, r.series[peer].samples[round].value))
	}
	return all
}

func (r result) against(peer int) float64 { return median(r.comparisons(peer)) }

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
