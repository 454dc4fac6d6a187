package metrics

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

// collector turns one snapshot of type S into metrics at each scrape.
type collector[S any] struct {
	subsystem string
	labels    prometheus.Labels
	stats     func() S
	convert   func(S, *samples)
}

func newCollector[S any](subsystem, name string, stats func() S, convert func(S, *samples)) prometheus.Collector {
	return &collector[S]{subsystem, prometheus.Labels{"name": strings.ToValidUTF8(name, "\uFFFD")}, stats, convert}
}

// Describe can collect, because every scrape yields the same series.
func (c *collector[S]) Describe(ch chan<- *prometheus.Desc) { prometheus.DescribeByCollect(c, ch) }

func (c *collector[S]) Collect(ch chan<- prometheus.Metric) {
	c.convert(c.stats(), &samples{c.subsystem, c.labels, ch})
}

// samples is where one scrape's metrics go.
type samples struct {
	subsystem string
	labels    prometheus.Labels
	ch        chan<- prometheus.Metric
}

func (out *samples) desc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(prometheus.BuildFQName("larder", out.subsystem, name), help, labels, out.labels)
}

func (out *samples) counter(name, help string, n uint64) {
	out.ch <- prometheus.MustNewConstMetric(out.desc(name, help), prometheus.CounterValue, float64(n))
}

func (out *samples) counters(name, help, label string, byValue map[string]uint64) {
	desc := out.desc(name, help, label)
	for value, n := range byValue {
		out.ch <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n), value)
	}
}

func (out *samples) gauge(name, help string, n int64) {
	out.ch <- prometheus.MustNewConstMetric(out.desc(name, help), prometheus.GaugeValue, float64(n))
}

func (out *samples) summary(name, help string, count uint64, sum float64) {
	out.ch <- prometheus.MustNewConstSummary(out.desc(name, help), count, sum, nil)
}
