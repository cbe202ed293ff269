package main

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

type metric struct{ benchmark, unit string }

// results holds a value for each repetition.
type results map[metric][]float64

// resultLine leaves out of the name the suffix that go test adds for GOMAXPROCS.
var resultLine = regexp.MustCompile(`(?m)^Benchmark(\S+?)(?:-\d+)?[ \t]+\d+[ \t]+(.*)$`)

func parse(output string) results {
	all := results{}
	for _, line := range resultLine.FindAllStringSubmatch(output, -1) {
		for fields := strings.Fields(line[2]); len(fields) >= 2; fields = fields[2:] {
			if value, err := strconv.ParseFloat(fields[0], 64); err == nil {
				m := metric{line[1], fields[1]}
				all[m] = append(all[m], value)
			}
		}
	}
	return all
}

func (r results) median(m metric) (value float64, ok bool) {
	values := slices.Sorted(slices.Values(r[m]))
	if len(values) == 0 {
		return 0, false
	}
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2, true
}
