// Command chart reads the output of make bench, and writes an SVG bar chart of cachewrap beside its peers.
//
//	go -C bench run ./cmd/chart < .tools/bench.txt > docs/performance.svg
package main

import (
	"fmt"
	"io"
	"os"
)

func main() {
	if err := run(os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "chart:", err)
		os.Exit(1)
	}
}

func run(in io.Reader, out io.Writer) error {
	text, err := io.ReadAll(in)
	if err != nil {
		return err
	}
	svg, err := draw(parse(string(text)))
	if err != nil {
		return err
	}
	_, err = io.WriteString(out, svg)
	return err
}
