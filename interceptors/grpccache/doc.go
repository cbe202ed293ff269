// Package grpccache caches the replies of unary gRPC methods, in a server or in a client.
//
//	cached, err := grpccache.UnaryServerInterceptor(cache,
//		grpccache.Method(pb.Catalog_GetSong_FullMethodName, decorate.TTL(time.Minute)))
//	server := grpc.NewServer(grpc.ChainUnaryInterceptor(authenticate, cached))
//
// A reply is keyed by its method and the whole request. A call that carries credentials is not cached, unless
// its [Rule] is public or scoped. docs/grpc.md has the rules, and says what an interceptor cannot see.
//
// The package holds the protocol only. Layers, shared loads and invalidation come from the public API of decorate
// and keys, and it imports no backend.
package grpccache
