package main

import (
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
)

func TestQuickMeasuresPassTheirChecks(t *testing.T) {
	o := options{
		only:  regexp.MustCompile(`^(http|cold|loader|cache|ratio|heap|gc|cores|scale)/`),
		chart: filepath.Join(t.TempDir(), "chart.svg"), rounds: 1, quick: true,
	}
	var out strings.Builder
	if err := run(t.Context(), o, &out, io.Discard); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	svg, err := os.ReadFile(o.chart)
	if err == nil {
		err = xml.Unmarshal(svg, new(struct{}))
	}
	if err != nil {
		t.Errorf("the chart: %v", err)
	}
}

func TestChecksCatchFaults(t *testing.T) {
	p := page{size: kib}
	uncached := func() job {
		calls := new(atomic.Int64)
		j := p.requests(larder, counted(calls, p.bare()), 1)
		j.source = calls
		return j
	}
	for want, j := range map[string]job{
		"wrong bytes":         p.requests(larder, p.bare(), 2), // one body for two paths
		"calls of the source": uncached(),
	} {
		m := measure{sides: func(e *env) []side { return e.timed(j) }}
		if r := m.take(t.Context(), options{rounds: 1, quick: true}); !r.failed() || !strings.Contains(r.err.Error(), want) {
			t.Errorf("got %v, want a failure with %q", r.err, want)
		}
	}
}
