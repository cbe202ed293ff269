// Package sessions finds signs of middleware that gives each visitor a session or a token. It goes by names, and
// imports only the standard library.
package sessions

import (
	"context"
	"fmt"
	"regexp"
	"strings"
)

var usualName = regexp.MustCompile(`(?i)session|[cx]srf|nosurf|cookie|token`)

// Named reports whether the name of a type or a key is that of such middleware.
func Named(name string) bool { return usualName.MatchString(name) }

// In reports whether ctx has a key or a value with such a name, and whether a deadline was set after it, as
// [http.TimeoutHandler] sets one.
func In(ctx context.Context) (found, beforeDeadline bool) {
	defer func() { // a value's String method may panic, as for a nil pointer, and then nothing is known
		if recover() != nil {
			found, beforeDeadline = true, true
		}
	}()
	text := Describe(ctx)
	if !strings.Contains(text, "context.Background") && !strings.Contains(text, "context.TODO") {
		_, hasDeadline := ctx.Deadline() // a context of the user's own type hides its parents
		if hasDeadline {
			return true, true
		}
	}
	last := strings.LastIndex(text, ".WithDeadline(")
	return Named(text), last >= 0 && Named(text[:last])
}

// Describe returns the text in which package context lists a context's keys, values and deadlines, or "".
func Describe(ctx context.Context) string {
	if described, ok := ctx.(fmt.Stringer); ok {
		return described.String()
	}
	return ""
}
