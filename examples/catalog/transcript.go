package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

// transcript makes calls, and prints a line for each with what answered it and what that cost. It falls
// silent at the first error.
type transcript struct {
	out io.Writer
	err error

	reads, readQueries int64
}

// outcome is what a call returned and what it cost.
type outcome struct {
	result  string
	source  decorate.Source
	took    time.Duration
	queries int64
}

func (t *transcript) read(ctx context.Context, in *instance, c call) string {
	o := t.measure(ctx, in, c)
	t.printRead(in, c, o)
	return o.result
}

func (t *transcript) write(ctx context.Context, in *instance, c call) {
	t.printCall(in, "write", c, t.measure(ctx, in, c))
}

// awaitChange prints the first read whose result is not old. An instance learns of another's write from
// a message that Redis pushes, so for a moment its memory can still answer.
func (t *transcript) awaitChange(ctx context.Context, in *instance, c call, old string) {
	const patience = 10 * time.Second
	for start := time.Now(); t.err == nil; time.Sleep(time.Millisecond) {
		if o := t.measure(ctx, in, c); o.result != old {
			t.printRead(in, c, o)
			return
		}
		if time.Since(start) > patience {
			t.err = fmt.Errorf("%s on %s is still %s, %v after the write", c.name, in.name, old, patience)
		}
	}
}

func (t *transcript) measure(ctx context.Context, in *instance, c call) outcome {
	if t.err != nil {
		return outcome{}
	}
	ctx, source := decorate.Trace(ctx)
	queries, start := in.store.queries.Load(), time.Now()
	result, err := c.do(ctx, in)
	took := time.Since(start)
	if err != nil {
		t.err = fmt.Errorf("%s on %s: %w", c.name, in.name, err)
	}
	return outcome{result, source(), took, in.store.queries.Load() - queries}
}

func (t *transcript) printRead(in *instance, c call, o outcome) {
	t.reads++
	t.readQueries += o.queries
	t.printCall(in, o.source.String(), c, o)
}

func (t *transcript) printCall(in *instance, kind string, c call, o outcome) {
	unit := "queries"
	if o.queries == 1 {
		unit = "query"
	}
	micros := float64(o.took) / float64(time.Microsecond)
	t.printf("  %s  %-7s  %-18s %8.1f µs  %d %-7s  %s\n", in.name, kind, c.name, micros, o.queries, unit, o.result)
}

func (t *transcript) printf(format string, args ...any) {
	if t.err == nil {
		_, t.err = fmt.Fprintf(t.out, format, args...)
	}
}
