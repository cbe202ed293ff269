package grpccache

import (
	"context"
	"crypto/sha256"
	"errors"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/cachewrap/cachewrap/keys"
)

// identity is a digest of all that two calls must have in common to share a reply. It names the entry, so no
// request, scope or metadata shows in Redis.
type identity [sha256.Size]byte

// lookup is the argument of a method's family.
type lookup struct {
	id identity
	// detached says that the loader runs on a goroutine other than its caller's. It is not keyed.
	detached bool
	// sameCaller reports whether a context gives what the call's own has given to id. It is nil on the way to a hit.
	sameCaller func(context.Context) bool
}

// Clone is how decorate copies the argument, which it does exactly when it moves the loader to another goroutine.
func (l lookup) Clone() lookup {
	l.detached = true
	return l
}

var errOtherCaller = errors.New("the context has become another caller's")

// keyed gives the identity. For a load in the background it first reads the context again, so that decorate pins the
// values that the identity came from, and notices if the context is reused.
func keyed(ctx context.Context, l lookup) (identity, error) {
	if l.detached && !l.sameCaller(ctx) {
		return identity{}, errOtherCaller
	}
	return l.id, nil
}

func familyName(on side, fullMethod string) string { return string(on) + fullMethod }

func replyKey(family string) keys.Key[lookup, *reply] {
	return keys.Via(keys.Exact[identity, *reply](family), keyed)
}

// All returns the refs of every reply of a method, in servers and in clients. It fails for a name that [Method]
// would refuse. To invalidate fewer, see [KeyedMethod].
func All(fullMethod string) ([]keys.Ref, error) {
	if _, err := findMethod(fullMethod); err != nil {
		return nil, methodError(fullMethod, err)
	}
	// The server's go first, or a client could fetch one of them again.
	return []keys.Ref{replyKey(familyName(serverSide, fullMethod)).All(), replyKey(familyName(clientSide, fullMethod)).All()}, nil
}

// A destination is where a client sends a call. It is zero in a server.
type destination struct{ target, authority string }

// metadataFunc returns the values that a call's metadata has for a key.
type metadataFunc func(ctx context.Context, key string) []string

// identify reports whether a call may be cached, and as what.
func (m *method) identify(ctx context.Context, req any, to destination, valuesOf metadataFunc) (identity, bool) {
	request, ok := asMessage(req, m.desc.Input())
	if !ok {
		return identity{}, false
	}
	// The kind of sharing is hashed too, so that a stricter rule never serves what a looser one stored.
	sharing, scope := "anonymous", ""
	if m.public {
		sharing = "public"
	} else if m.scope != nil {
		sharing, scope = "scoped", m.scope(ctx)
		if scope == "" {
			return identity{}, false
		}
	}
	var s stamp
	if m.stampOf != nil {
		var err error
		if s, err = m.stampOf(ctx, request); err != nil {
			return identity{}, false
		}
	}
	text := appendList(append(make([]byte, 0, 96), s[:]...), sharing, scope, to.target, to.authority)
	for _, name := range m.vary {
		text = appendList(protowire.AppendString(text, name), valuesOf(ctx, name)...)
	}
	// Requests that differ never have one encoding. Another build of protobuf may encode an equal one differently,
	// which costs a miss and nothing more, since no ref is made from an identity.
	text, err := proto.MarshalOptions{Deterministic: true}.MarshalAppend(text, request)
	return sha256.Sum256(text), err == nil
}

// callerOf returns all that identify takes from the context, as text.
func (m *method) callerOf(ctx context.Context, request proto.Message, valuesOf metadataFunc) string {
	var text []byte
	if !m.public && m.scope != nil {
		text = appendList(text, m.scope(ctx))
	}
	if m.key != nil {
		text = appendList(text, m.key.entryOf(ctx, request))
	}
	for _, name := range m.vary {
		text = appendList(text, valuesOf(ctx, name)...)
	}
	return string(text)
}

// appendList writes every length, so that no two lists have the same text.
func appendList(text []byte, list ...string) []byte {
	text = protowire.AppendVarint(text, uint64(len(list)))
	for _, s := range list {
		text = protowire.AppendString(text, s)
	}
	return text
}
