// Package testpb is the service that grpccache is tested with. Generating it takes protoc, protoc-gen-go and
// protoc-gen-go-grpc.
package testpb

//go:generate protoc --go_out=paths=source_relative:. --go-grpc_out=paths=source_relative:. library.proto
