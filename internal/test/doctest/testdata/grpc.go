package sample

import (
	"context"

	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"testdata/pb"
)

var (
	logging, authenticate grpc.UnaryServerInterceptor
	addTenant             grpc.UnaryClientInterceptor
	userID                func(context.Context) string
	target                string
	creds                 grpc.DialOption
)
