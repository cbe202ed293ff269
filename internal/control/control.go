// Package control names the context value in which decorate keeps Bypass, Reload, Transaction and Trace, so that an
// interceptor can ask about it without decorate exporting anything.
//
// It imports nothing of this module.
package control

import "context"

// Key is the key of that value.
type Key struct{}

// Bypasses reports whether calls with ctx stay out of the cache, because of Bypass or an open Transaction.
func Bypasses(ctx context.Context) bool {
	c, ok := ctx.Value(Key{}).(interface{ Bypasses() bool })
	return ok && c.Bypasses()
}
