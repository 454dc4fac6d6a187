package main

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
)

const quickWarning = "Quick run: sizes are reduced and turns are short, so the figures mean little."

func printPreamble(w io.Writer, o options) {
	fmt.Fprintf(w, "# Larder beside its peers\n\n%s. Rounds: %d. Peers: %s.\n\n", machine(), o.rounds, peerVersions())
	fmt.Fprintln(w, "Figures are medians. A ratio is Larder's figure over the peer's: the median of the rounds, with their range.")
	if o.quick {
		fmt.Fprintf(w, "\n%s\n", quickWarning)
	}
}

func machine() string {
	cpu := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // only Linux has it
	if m := regexp.MustCompile(`model name\s*: (.+)`).FindSubmatch(info); m != nil {
		cpu = string(m[1])
	}
	return fmt.Sprintf("%s, %d cores, %s, %s", cpu, runtime.GOMAXPROCS(0), runtime.GOOS, runtime.Version())
}

func peerVersions() string {
	var versions []string
	if info, ok := debug.ReadBuildInfo(); ok {
		peer := regexp.MustCompile(`bigcache|otter|sturdyc|go-redis`)
		for _, dep := range info.Deps {
			if name := peer.FindString(dep.Path); name != "" {
				versions = append(versions, name+" "+dep.Version)
			}
		}
	}
	return strings.Join(versions, ", ")
}

// The columns of a table. One that is empty in every row is left out.
const (
	colMeasure = iota
	colLarder
	colPeer
	colPeerFigure
	colRatio
	colAllocs
	colPeerAllocs
	colTarget
	colVerdict
	columns
)

type row [columns]string

func printGroup(w io.Writer, g group, results []result, o options) {
	var rows []row
	var remarks []string
	for _, r := range results {
		rows = append(rows, r.rows(o)...)
		remarks = append(remarks, r.remarks...)
	}
	var used []int
	for c := range columns {
		if slices.ContainsFunc(rows, func(r row) bool { return r[c] != "" }) {
			used = append(used, c)
		}
	}
	head := row{"Measure", "Larder", "Peer", "Peer's figure", "Against the peer", "Allocations", "Peer's allocations", "Target", "Result"}
	rule := row{"---", "--:", "---", "--:", "--:", "--:", "--:", "---", "---"}

	fmt.Fprintf(w, "\n## %s\n\n%s\n\n", g.title, g.about)
	for _, r := range append([]row{head, rule}, rows...) {
		for _, c := range used {
			fmt.Fprintf(w, "| %s ", r[c])
		}
		fmt.Fprintln(w, "|")
	}
	slices.Sort(remarks)
	for _, remark := range slices.Compact(remarks) {
		fmt.Fprintf(w, "\n%s\n", remark)
	}
}

// rows returns a row for each peer, of which the first also describes Larder.
func (r result) rows(o options) []row {
	rows := make([]row, max(len(r.series)-1, 1))
	first := &rows[0]
	first[colMeasure] = "`" + r.name + "`"
	if r.err != nil {
		first[colVerdict], _, _ = strings.Cut(r.err.Error(), "\n")
		if r.failed() {
			first[colVerdict] = "**FAILED**: " + first[colVerdict]
		}
		return rows[:1]
	}

	first[colLarder], first[colAllocs] = r.cells(0)
	for peer := 1; peer < len(r.series); peer++ {
		row := &rows[peer-1]
		row[colPeer] = r.series[peer].name
		row[colPeerFigure], row[colPeerAllocs] = r.cells(peer)
		row[colRatio] = r.unit.formatComparison(r.against(peer))
		if all := r.comparisons(peer); len(all) > 1 {
			row[colRatio] += fmt.Sprintf(" (%s–%s)", digits(slices.Min(all)), digits(slices.Max(all)))
		}
	}

	var texts []string
	for _, t := range r.targets {
		texts = append(texts, t.text)
	}
	first[colTarget] = strings.Join(texts, ", ")
	switch missed := r.missed(); {
	case o.quick || len(r.targets) == 0:
	case len(missed) == 0:
		first[colVerdict] = "met"
	case len(r.targets) == 1:
		first[colVerdict] = "**missed**"
	default:
		first[colVerdict] = "**missed** " + strings.Join(missed, ", ")
	}
	return rows
}

func (r result) cells(side int) (figure, allocs string) {
	s := r.series[side].median()
	if figure = r.unit.format(s.value); s.note != "" {
		figure += " (" + s.note + ")"
	}
	if s.counted {
		allocs = strings.TrimSuffix(fmt.Sprintf("%.1f", s.allocs), ".0") + ", " + byteCount.format(s.bytes)
	}
	return figure, allocs
}

func printSummary(w io.Writer, results []result, o options) {
	var met int
	var missed []string
	for _, r := range results {
		switch {
		case o.quick || r.err != nil || len(r.targets) == 0:
		case len(r.missed()) == 0:
			met++
		default:
			missed = append(missed, "`"+r.name+"`")
		}
	}
	if met+len(missed) > 0 {
		fmt.Fprintf(w, "\n%d of %d measures meet their targets.\n", met, met+len(missed))
	}
	if len(missed) > 0 {
		fmt.Fprintf(w, "Missed: %s.\n", strings.Join(missed, ", "))
	}
}
