package grpccache_test

import (
	"context"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
	"github.com/cachewrap/cachewrap/keys"
)

func (w world) expectError(err error, want string) {
	w.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		w.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestBadOptionsAreRefusedAtStartUp(t *testing.T) {
	w, rule := world{T: t}, grpccache.Method(get)
	for want, opts := range map[string][]grpccache.Option{
		"no method is named":             {grpccache.CredentialMetadata("a")},
		"an option is nil":               {nil},
		`method "": the name must have`:  {grpccache.Rule{}},
		`"/package.Service/Method"`:      {grpccache.Method(get[1:])},
		`no service "cachewrap.test.X"`:  {grpccache.Method("/cachewrap.test.X/Get")},
		`has no method "Gett"`:           {grpccache.Method(get + "t")},
		`has no method "Putt"`:           {grpccache.Write(put+"t", shelfRefs)},
		"it is a stream":                 {grpccache.Method(testpb.Library_Watch_FullMethodName)},
		`Get": it is named twice`:        {rule, rule},
		`Put": it is named twice`:        {grpccache.Method(put), grpccache.Write(put, shelfRefs)},
		"NoSideEffects is given twice":   {grpccache.NoSideEffects(), grpccache.NoSideEffects()},
		"both public and scoped":         {rule.Public().Scope(userOf)},
		"two scopes":                     {rule.Scope(userOf).Scope(userOf)},
		"Scope is nil":                   {grpccache.NoSideEffects().Scope(nil)},
		`"a b" is not a metadata key`:    {rule.Vary("a b")},
		`"" is not a metadata key`:       {rule, grpccache.CredentialMetadata("")},
		"Unauthenticated cannot be":      {rule.StoreCodes(codes.Unauthenticated)},
		"99 is not a gRPC status code":   {rule.StoreCodes(99)},
		"TTL is 0s":                      {grpccache.Method(get, decorate.TTL(0))},
		"the key is nil":                 {grpccache.KeyedMethod[*testpb.Query](get, nil)},
		"Write is nil":                   {grpccache.Write[*testpb.Query](put, nil)},
		"name is empty":                  {grpccache.KeyedMethod(get, keys.Exact[*testpb.Query, grpccache.Replies](""))},
		"already defined":                {grpccache.KeyedMethod(get, shelfKey), grpccache.KeyedMethod(find, shelfKey)},
		`Get": its request is *testpb.Q`: {grpccache.KeyedMethod(get, keys.Exact[*testpb.Answer, grpccache.Replies]("k"))},
		"Query, not *testpb.Answer":      {grpccache.Write(put, func(context.Context, *testpb.Answer) []keys.Ref { return nil })},
	} {
		_, err := grpccache.UnaryServerInterceptor(w.newCache(), opts...)
		w.expectError(err, want)
	}
	_, err := grpccache.UnaryServerInterceptor(nil, rule)
	w.expectError(err, "the cache is nil")
	_, err = grpccache.All(get + "t")
	w.expectError(err, "has no method")
}

func TestAClientMustSayWhoMayShare(t *testing.T) {
	w := world{T: t}
	for _, rule := range []grpccache.Rule{grpccache.Method(get), grpccache.KeyedMethod(get, shelfKey), grpccache.NoSideEffects()} {
		_, err := grpccache.UnaryClientInterceptor(w.newCache(), rule)
		w.expectError(err, "with Public or Scope")
	}
}

func TestAnUnknownMethodLeavesTheCacheAsItWas(t *testing.T) {
	w := world{T: t}
	cache := w.newCache()
	_, err := grpccache.UnaryServerInterceptor(cache, grpccache.Method(get), grpccache.Method(get+"t"))
	w.expectError(err, "has no method")
	if families := cache.Stats(); len(families) != 0 {
		t.Errorf("it defined %v", families)
	}
}

func TestARuleIsNotChangedByItsMethods(t *testing.T) {
	w, rule := world{T: t}, grpccache.Method(get).Vary("b")
	_ = rule.Public().Vary("a")
	c := w.start(numbered, rule)
	w.expect(c.get(shelf(1), "a", "1"), "miss 1")
	w.expect(c.get(shelf(1), "a", "2"), "hit 1")
	w.expect(c.get(shelf(1), "cookie", "1"), "bypass 2")
}
