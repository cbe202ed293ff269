package events

import (
	"reflect"
	"runtime"
)

// asListener calls run under a stack frame that marks the goroutine as a listener's. A listener must never wait for a
// listener, which could be itself, and calls such as Set take no context that could carry the mark.
//
//go:noinline
func asListener(run func()) { run() }

// inListener reports whether the caller runs in the listener of any cache, since two listeners may write to each
// other's caches. It walks the stack, so only a call that is about to wait uses it.
func inListener() bool {
	marker := runtime.FuncForPC(reflect.ValueOf(asListener).Pointer()).Name()
	callers := make([]uintptr, 64)
	n := runtime.Callers(0, callers)
	for ; n == len(callers); n = runtime.Callers(0, callers) {
		callers = make([]uintptr, 2*n)
	}
	// asListener is among the outermost frames: only the go statement's wrapper and the runtime can be under it.
	frames := runtime.CallersFrames(callers[max(n-4, 0):n])
	for {
		frame, more := frames.Next()
		if frame.Function == marker || !more {
			return frame.Function == marker
		}
	}
}
