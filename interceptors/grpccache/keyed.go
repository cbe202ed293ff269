package grpccache

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/internal/stamps"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
)

// Replies is the result type of a key that is given to [KeyedMethod]. It is opaque, and stands for all the
// replies that are filed under one entry of the key.
type Replies struct{ stamp stamp }

// KeyedMethod is [Method] for a method whose replies the refs of key invalidate, in every scope and for all
// metadata. The key is defined on the Cache, so it serves one method of one interceptor there.
//
// It only says what is invalidated together: requests that differ never share a reply, even if [keys.Via] files
// them under one entry. A call for which the key fails is not cached.
//
// Replies that the key has invalidated take up room until they expire, so none is kept for more than 24 hours.
func KeyedMethod[Req proto.Message](fullMethod string, key keys.Key[Req, Replies], opts ...decorate.FamilyOption) Rule {
	rule := Method(fullMethod, opts...)
	rule.key = requestKey[Req]{key}
	return rule
}

// A stamp ties replies to an entry of the user's key, and is part of their identity. The replies cannot be that
// entry's value: the key knows nothing of scopes, metadata or targets, so one entry would hold those of every user.
// Without a key the stamp is zero.
type stamp [16]byte

// maxKeyedExpiry bounds the replies under old stamps, which nothing but their expiry removes from Redis.
const maxKeyedExpiry = 24 * time.Hour

type stampFunc func(context.Context, proto.Message) (stamp, error)

// typedKey is a requestKey, whatever its request type.
type typedKey interface {
	check(protoreflect.MethodDescriptor) error
	define(*decorate.Cache, []decorate.FamilyOption) (stampFunc, error)
	// entryOf returns the ID of the request's entry, or "" if the key fails or does not read the context.
	entryOf(context.Context, proto.Message) string
}

type requestKey[Req proto.Message] struct{ key keys.Key[Req, Replies] }

func (k requestKey[Req]) check(desc protoreflect.MethodDescriptor) error {
	if k.key == nil {
		return errors.New("the key is nil")
	}
	return checkRequestType[Req](desc)
}

func (k requestKey[Req]) define(cache *decorate.Cache, opts []decorate.FamilyOption) (stampFunc, error) {
	current, err := stamps.Define(cache, k.key, randomStamp, decorate.Codec("grpccache-stamp-1", encodeStamp, decodeStamp), opts)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, message proto.Message) (stamp, error) {
		request, ok := message.(Req)
		if !ok {
			return stamp{}, fmt.Errorf("the key does not take a %T", message)
		}
		r, err := current(ctx, request)
		return r.stamp, err
	}, nil
}

func (k requestKey[Req]) entryOf(ctx context.Context, message proto.Message) string {
	request, ok := message.(Req)
	spec := keyspec.Of[Req, Replies](k.key)
	if !ok || !spec.ReadsContext {
		return ""
	}
	id, _ := spec.AppendID(ctx, nil, request)
	return string(id)
}

func randomStamp() (r Replies) {
	_, _ = rand.Read(r.stamp[:]) // it never fails
	return r
}

func encodeStamp(r Replies) ([]byte, error) { return r.stamp[:], nil }

func decodeStamp(data []byte) (Replies, error) {
	if len(data) != len(stamp{}) {
		return Replies{}, errMalformed
	}
	return Replies{stamp(data)}, nil
}
