package main

import (
	"fmt"
	"io"
	"strings"
	"testing"
)

func TestChartShowsTheMedianOfEachLibrary(t *testing.T) {
	var in, out strings.Builder
	for _, p := range panels {
		for _, own := range []int{10, 20, 90} {
			fmt.Fprintf(&in, "Benchmark%s-2 \t 1\t %d %s\t 40 otter-%[3]s\n", p.benchmark, own, p.unit)
		}
	}
	if err := run(strings.NewReader(in.String()), &out); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{">20 ns<", ">40 B<", ">otter<", `width="110"`} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the chart lacks %s", want)
		}
	}
}

func TestChartRefusesAPartialRun(t *testing.T) {
	if err := run(strings.NewReader("BenchmarkLocalMiss-2 1 5 ns/op\n"), io.Discard); err == nil {
		t.Error("got no error")
	}
}
