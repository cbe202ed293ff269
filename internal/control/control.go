// Package control names the context values that decorate and the interceptors share, such as the one that holds Bypass,
// Reload, Transaction and Trace, so that decorate need not export them.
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

type keyCheckKey struct{}

// WithKeyCheck returns ctx for calls of a family whose loader does not run on the caller's context, and checks by itself
// that its result is for the right entry. decorate then does not guard the family's background loads.
func WithKeyCheck(ctx context.Context, family string) context.Context {
	return context.WithValue(ctx, keyCheckKey{}, family)
}

// ChecksKeys reports whether ctx is from WithKeyCheck for this family.
func ChecksKeys(ctx context.Context, family string) bool { return ctx.Value(keyCheckKey{}) == family }
