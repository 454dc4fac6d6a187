// Bench runs Larder beside its peers and prints the results as Markdown.
//
//	go run .                       everything, in about seven minutes
//	go run . -quick                a check that every kind of measure works
//	go run . -only '^http/hit-4k$' -cpuprofile cpu.prof
//
// The sides of a measure take turns, round after round, so that a disturbance
// falls on all alike. A figure is the median over the rounds, and a ratio is the
// median of each round's ratio.
//
// The run fails if any side returns wrong bytes or calls its source a wrong
// number of times. A missed target is reported, and is no failure.
//
// Samples in a profile are labelled, so that pprof's -tagfocus side=Larder
// leaves out the peers and the setup.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"runtime/pprof"
	"syscall"
	"time"
)

// options are the settings of a run.
type options struct {
	only   *regexp.Regexp
	rounds int
	quick  bool
	chart  string
}

func main() {
	if err := command(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func command() (err error) {
	var o options
	only := flag.String("only", "", "run the measures whose names match this `regexp`")
	flag.IntVar(&o.rounds, "rounds", 0, "turns for each side (default 15, or 1 with -quick); the slowest measures take fewer")
	flag.BoolVar(&o.quick, "quick", false, "use small sizes and short turns, and judge no target")
	flag.StringVar(&o.chart, "chart", "chart.svg", "write the chart to this `path`, unless it is empty")
	profile := flag.String("cpuprofile", "", "write a CPU profile to this `path`")
	flag.Parse()

	if flag.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: pick measures with -only", flag.Arg(0))
	}
	if o.only, err = regexp.Compile(*only); err != nil {
		return fmt.Errorf("-only: %w", err)
	}
	switch {
	case o.rounds < 0:
		return fmt.Errorf("-rounds is %d, want at least 1", o.rounds)
	case o.rounds == 0 && o.quick:
		o.rounds = 1
	case o.rounds == 0:
		o.rounds = 15
	}
	if *profile != "" {
		f, err := os.Create(*profile)
		if err != nil {
			return err
		}
		defer f.Close()
		if err := pprof.StartCPUProfile(f); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	return run(ctx, o, os.Stdout, os.Stderr)
}

func allGroups() []group {
	return []group{
		httpGroup(), coldGroup(), socketGroup(), loaderGroup(), cacheGroup(), redisGroup(),
		hitRatioGroup(), heapGroup(), gcGroup(), coresGroup(), scaleGroup(),
	}
}

// run writes the tables to out and its progress to log. A measure that fails
// does not stop the others.
func run(ctx context.Context, o options, out, log io.Writer) error {
	groups := selected(allGroups(), o)
	if len(groups) == 0 {
		return fmt.Errorf("no measure of this run matches %q", o.only)
	}
	printPreamble(out, o)
	var all []result
	var failures []error
	for _, g := range groups {
		var results []result
		for _, m := range g.measures {
			started := time.Now()
			r := m.take(ctx, o)
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			if r.failed() {
				failures = append(failures, fmt.Errorf("%s: %w", m.name, r.err))
			}
			fmt.Fprintf(log, "%-32s %5.1f s\n", m.name, time.Since(started).Seconds())
			results = append(results, r)
		}
		printGroup(out, g, results, o)
		all = append(all, results...)
	}
	printSummary(out, all, o)
	if o.chart != "" {
		if svg := chart(all, o); svg == nil {
			fmt.Fprintln(log, "no chart: none of its measures ran")
		} else {
			failures = append(failures, os.WriteFile(o.chart, svg, 0o644))
		}
	}
	return errors.Join(failures...)
}

func selected(groups []group, o options) []group {
	var kept []group
	for _, g := range groups {
		var measures []measure
		for _, m := range g.measures {
			if o.only.MatchString(m.name) && (!o.quick || !m.fullOnly) {
				measures = append(measures, m)
			}
		}
		if g.measures = measures; len(measures) > 0 {
			kept = append(kept, g)
		}
	}
	return kept
}
