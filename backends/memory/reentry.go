package memory

import "runtime"

// A listener that waited for a listener could wait for itself. Calls such as Set take no context that could mark
// them as a listener's, so its goroutine is known by a frame on its stack. Only a call that is about to wait looks.

// asListener calls run under that frame. Given nil, it returns the frame's name.
//
//go:noinline
func asListener(run func()) (name string) {
	if run != nil {
		run()
		return ""
	}
	pc, _, _, _ := runtime.Caller(0)
	return runtime.FuncForPC(pc).Name()
}

// inListener reports whether the caller runs in the listener of any cache, since two may write to each other's.
func inListener() bool {
	marker := asListener(nil)
	callers := make([]uintptr, 64)
	n := runtime.Callers(0, callers)
	for ; n == len(callers); n = runtime.Callers(0, callers) {
		callers = make([]uintptr, 2*n)
	}
	// The marker is where the goroutine began: under it are at most the go statement's wrapper and the runtime.
	frames := runtime.CallersFrames(callers[max(n-4, 0):n])
	for {
		frame, more := frames.Next()
		if frame.Function == marker || !more {
			return frame.Function == marker
		}
	}
}
