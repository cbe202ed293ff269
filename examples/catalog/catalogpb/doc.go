// Package catalogpb is the catalogue's gRPC service. Generating it takes protoc, protoc-gen-go and
// protoc-gen-go-grpc.
package catalogpb

//go:generate protoc --go_out=paths=source_relative:. --go-grpc_out=paths=source_relative:. catalog.proto
