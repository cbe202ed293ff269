package grpccache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/cachewrap/cachewrap/decorate"
)

// A Rule is an [Option] that has the replies of some methods cached, and says who may share them. Its methods
// return a changed copy. A bad Rule fails the making of the interceptor.
type Rule struct {
	// fullMethod is empty if everyReadOnly is set.
	fullMethod    string
	everyReadOnly bool
	options       []decorate.FamilyOption
	key           typedKey

	public bool
	scope  func(context.Context) string
	vary   []string
	codes  []codes.Code

	encoded bool

	fault error
}

// Method caches a unary method, named as in "/package.Service/Method". The generated code of its service must be
// linked in. Each method is a family, which opts configure; those for encoding have no effect.
//
// Each caller gets its own message. [decorate.Shared], if given here, saves a server that copy; no interceptor
// further out may then change a reply.
func Method(fullMethod string, opts ...decorate.FamilyOption) Rule {
	return Rule{fullMethod: fullMethod, options: slices.Clone(opts)}
}

// NoSideEffects is [Method] for every unary method in the program that has the option
// idempotency_level = NO_SIDE_EFFECTS, and that no other [Option] names. There must be one with that mark.
func NoSideEffects(opts ...decorate.FamilyOption) Rule {
	return Rule{everyReadOnly: true, options: slices.Clone(opts)}
}

// Public declares that a reply is the same whoever asks, so that calls with credentials share it too. A hit skips
// the handler, and with it any check of the caller that the handler makes.
func (r Rule) Public() Rule {
	r.public = true
	return r
}

// Scope shares a reply among the calls for which scope gives the same text, such as a user's or a tenant's ID.
// That must come from a verified identity. A call for which it gives "" is not cached.
func (r Rule) Scope(scope func(context.Context) string) Rule {
	switch {
	case scope == nil:
		r.fault = errors.New("the function given to Scope is nil")
	case r.scope != nil:
		r.fault = errors.New("it has two scopes; return both parts from one function")
	}
	r.scope = scope
	return r
}

// Vary adds the values of request metadata, such as "accept-language" or ":authority", to the key. It does not
// make a call with credentials cacheable.
func (r Rule) Vary(metadataKeys ...string) Rule {
	names, err := normalizeKeys(metadataKeys)
	if err != nil {
		r.fault = fmt.Errorf("in Vary: %w", err)
	}
	r.vary = slices.Compact(slices.Sorted(slices.Values(slices.Concat(r.vary, names))))
	return r
}

// StoreCodes stores errors that have these codes, such as [codes.NotFound], as it does replies and for as long.
// Codes that describe the caller are refused: Canceled, DeadlineExceeded, PermissionDenied and Unauthenticated.
func (r Rule) StoreCodes(stored ...codes.Code) Rule {
	for _, code := range stored {
		switch {
		case code == codes.Canceled || code == codes.DeadlineExceeded || code == codes.PermissionDenied || code == codes.Unauthenticated:
			r.fault = fmt.Errorf("the code %v cannot be stored, since it is about one caller", code)
		case code > codes.Unauthenticated:
			r.fault = fmt.Errorf("%d is not a gRPC status code", code)
		}
	}
	r.codes = slices.Concat(r.codes, stored)
	return r
}

func (r Rule) configure(c *config) { c.rules = append(c.rules, r) }

func (r Rule) validate(on side) error {
	switch {
	case r.fault != nil:
		return r.fault
	case r.public && r.scope != nil:
		return errors.New("it is both public and scoped; choose one")
	case on == clientSide && !r.public && r.scope == nil:
		return errors.New("a client interceptor cannot see the credentials of its connection; " +
			"say who may share replies, with Public or Scope")
	}
	return nil
}

// normalizeKeys spells metadata keys as gRPC does. One that can never occur would silently select nothing.
func normalizeKeys(metadataKeys []string) ([]string, error) {
	names := make([]string, len(metadataKeys))
	for i, key := range metadataKeys {
		names[i] = strings.ToLower(key)
		if names[i] != ":authority" && (key == "" || strings.Trim(names[i], "abcdefghijklmnopqrstuvwxyz0123456789-_.") != "") {
			return nil, fmt.Errorf(`%q is not a metadata key, which has letters, digits, "-", "_" and "."`, key)
		}
	}
	return names, nil
}
