package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

type panel struct{ title, benchmark, unit string }

var panels = []panel{
	{"Hit in memory, 1,024 keys", "LocalHit/key=exact/result=flat/cpus=1", "ns/op"},
	{"Hit in memory, 1,000,000 keys in Zipf order", "WideHit/arg=struct/key=exact/entries=1000000/order=zipf/context=0/cpus=1", "ns/op"},
	{"Hit in memory, own copy of 250 bytes", "CopiedHit/cpus=1", "ns/op"},
	{"Redis hits from 64 goroutines, time per hit", "RedisThroughput", "ns/op"},
	{"Miss without Redis", "LocalMiss", "ns/op"},
	{"Miss through Redis", "RedisFill", "ns/op"},
	{"Heap per entry, flat value", "Heap/result=flat/entries=1000000", "B/entry"},
	{"Heap per entry, 250-byte value", "Heap/result=song/entries=1000000", "B/entry"},
}

// libraries are known by what comes before the unit.
var libraries = []struct{ prefix, label string }{
	{"", "cachewrap"},
	{"otter-", "otter"},
	{"theine-", "theine"},
	{"sturdyc-", "sturdyc"},
	{"go-redis-cache-", "go-redis/cache"},
	{"aside-", "rueidisaside"},
	{"aside-msgpack-", "rueidisaside"},
	{"docache-", "rueidis DoCache"},
	{"plain-", "rueidis, plain"},
}

const (
	margin, header          = 20, 50
	panelWidth, panelHeight = 420, 150
	labelWidth, longestBar  = 115, 220
	rowHeight               = 21
)

type bar struct {
	label string
	value float64
	own   bool
}

// draw paints its own background, so that the chart reads the same on a light page and a dark one.
func draw(r results) (string, error) {
	svg := new(strings.Builder)
	width, height := 2*panelWidth+margin, header+(len(panels)+1)/2*panelHeight
	fmt.Fprintf(svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#1f2328" role="img">
<title>cachewrap beside its peers</title>
<rect width="%[1]d" height="%[2]d" rx="8" fill="#f6f8fa"/>
<text x="%d" y="28">Shorter is better. Each panel has its own scale, from zero.</text>
`, width, height, margin)
	for i, p := range panels {
		bars := p.bars(r)
		if len(bars) == 0 {
			return "", fmt.Errorf("the input has no result of Benchmark%s", p.benchmark)
		}
		p.draw(svg, bars, margin+i%2*panelWidth, header+i/2*panelHeight)
	}
	return svg.String() + "</svg>\n", nil
}

// bars are in order, shortest first.
func (p panel) bars(r results) (bars []bar) {
	for _, l := range libraries {
		if value, ok := r.median(metric{p.benchmark, l.prefix + p.unit}); ok {
			bars = append(bars, bar{l.label, value, l.prefix == ""})
		}
	}
	slices.SortStableFunc(bars, func(a, b bar) int { return cmp.Compare(a.value, b.value) })
	return bars
}

func (p panel) draw(svg *strings.Builder, bars []bar, x, y int) {
	fmt.Fprintf(svg, "<text x=\"%d\" y=\"%d\" font-weight=\"bold\">%s</text>\n", x, y+12, p.title)
	for _, b := range bars {
		y += rowHeight
		length, colour := int(longestBar*b.value/bars[len(bars)-1].value), "#9aa4af"
		if b.own {
			colour = "#0969da"
		}
		fmt.Fprintf(svg, `<text x="%d" y="%d">%s</text><rect x="%d" y="%d" width="%d" height="15" fill="%s"/><text x="%d" y="%[2]d">%[9]s</text>`+"\n",
			x, y+12, b.label, x+labelWidth, y, length, colour, x+labelWidth+length+6, p.format(b.value))
	}
}

func (p panel) format(value float64) string {
	switch {
	case p.unit == "B/entry":
		return fmt.Sprintf("%.0f B", value)
	case value < 1000:
		return fmt.Sprintf("%.0f ns", value)
	default:
		return fmt.Sprintf("%.1f µs", value/1000)
	}
}
