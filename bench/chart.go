package main

import (
	"bytes"
	"fmt"
	"html"
	"slices"
)

// panel is the part of the chart that shows one measure.
type panel struct {
	measure, title string
	result         result
}

var panels = []panel{
	{measure: "socket/hit-4k", title: "HTTP hits over a socket, 4 KiB"},
	{measure: "ratio/zipf", title: "Hit ratio at equal bytes, Zipf"},
	{measure: "loader/string", title: "Loader hit, string value"},
	{measure: "gc/cycle", title: "GC cycle with 3 million entries"},
	{measure: "http/hit-4k", title: "Hot HTTP hit in process, 4 KiB"},
	{measure: "cold/http-64k", title: "HTTP hit that is not hot, 64 KiB"},
}

// The layout, in pixels. Panels stand in two columns.
const (
	margin     = 24
	panelWidth = 400
	panelGap   = 32
	headHeight = 46
	labelWidth = 96
	longestBar = 236
	barPitch   = 24
	barHeight  = 16
)

// The chart has a ground of its own, so it is readable on a page of any colour.
// It turns dark where the viewer prefers that.
const chartStyle = `<style>
text { font: 13px -apple-system, "Segoe UI", Helvetica, Arial, sans-serif; fill: #1f2933 }
.ground { fill: #ffffff; stroke: #d5dae0 }
.title { font-size: 14px; font-weight: 600 }
.strong { font-weight: 600 }
.hint { font-size: 12px; fill: #5f6b78 }
.larder { fill: #1f6fd0 }
.peer { fill: #a9b2bc }
@media (prefers-color-scheme: dark) {
  text { fill: #e4e8ec }
  .ground { fill: #151a21; stroke: #39424d }
  .hint { fill: #9aa5b1 }
  .larder { fill: #5aa2f5 }
  .peer { fill: #5d6875 }
}
</style>
`

// chart draws those of its measures that ran, or returns nil if none did.
func chart(results []result, o options) []byte {
	var ready []panel
	for _, p := range panels {
		if i := slices.IndexFunc(results, func(r result) bool { return r.name == p.measure && r.err == nil }); i >= 0 {
			p.result = results[i]
			ready = append(ready, p)
		}
	}
	if len(ready) == 0 {
		return nil
	}

	var body bytes.Buffer
	y := margin
	for pair := range slices.Chunk(ready, 2) {
		var bars int
		for column, p := range pair {
			p.draw(&body, margin+column*(panelWidth+panelGap), y)
			bars = max(bars, len(p.result.series))
		}
		y += headHeight + bars*barPitch + margin
	}
	footer := machine() + ". Each panel has its own scale, from zero."
	if o.quick {
		footer = quickWarning
	}
	drawText(&body, margin, y+4, "hint", footer)

	width, height := 2*margin+2*panelWidth+panelGap, y+margin
	var svg bytes.Buffer
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">`+"\n", width, height)
	svg.WriteString("<title>Larder beside its peers</title>\n" + chartStyle)
	fmt.Fprintf(&svg, `<rect class="ground" x="0.5" y="0.5" width="%d" height="%d" rx="8"/>`+"\n", width-1, height-1)
	svg.Write(body.Bytes())
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}

func (p panel) draw(svg *bytes.Buffer, x, y int) {
	r, hint := p.result, "higher is better"
	if r.unit == nanoseconds {
		hint = "lower is better"
	}
	drawText(svg, x, y+14, "title", p.title)
	drawText(svg, x, y+32, "hint", hint)

	var largest float64
	for _, s := range r.series {
		largest = max(largest, s.median().value)
	}
	for i, s := range r.series {
		bar, label := "peer", "plain"
		if i == 0 {
			bar, label = "larder", "strong"
		}
		figure, top := s.median().value, y+headHeight+i*barPitch
		length := max(int(figure/largest*longestBar+0.5), 1)
		drawText(svg, x, top+barHeight-3, label, s.name)
		fmt.Fprintf(svg, `<rect class="%s" x="%d" y="%d" width="%d" height="%d" rx="2"/>`+"\n", bar, x+labelWidth, top, length, barHeight)
		drawText(svg, x+labelWidth+length+6, top+barHeight-3, label, r.unit.format(figure))
	}
}

func drawText(svg *bytes.Buffer, x, y int, class, content string) {
	fmt.Fprintf(svg, `<text class="%s" x="%d" y="%d">%s</text>`+"\n", class, x, y, html.EscapeString(content))
}
