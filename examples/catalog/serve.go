package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"google.golang.org/grpc"
)

// drainTime is how long calls that are under way may take once the program is told to stop.
const drainTime = 5 * time.Second

// serve answers over HTTP and gRPC until ctx ends. Both read the database and not the cached repository: they
// cache whole responses, and a second cache underneath would be one more copy to invalidate first.
func serve(ctx context.Context, cfg config, log *transcript, in *instance) error {
	handler, err := newHTTPHandler(in.cache, in.store)
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("/", handler)
	mux.Handle("GET /metrics", in.metrics)
	httpServer := &http.Server{Handler: mux, ReadTimeout: 30 * time.Second}
	grpcServer, err := newGRPCServer(in.cache, in.store)
	if err != nil {
		return err
	}
	httpListener, err := listen("-http", cfg.httpAddr)
	if err != nil {
		return err
	}
	grpcListener, err := listen("-grpc", cfg.grpcAddr)
	if err != nil {
		return errors.Join(err, httpListener.Close())
	}

	var running sync.WaitGroup
	ended := make(chan error, 2)
	running.Go(func() { ended <- httpServer.Serve(httpListener) })
	running.Go(func() { ended <- grpcServer.Serve(grpcListener) })
	log.printf("Serving HTTP on %s and gRPC on %s. Stop with Ctrl-C.\n", httpListener.Addr(), grpcListener.Addr())
	select {
	case <-ctx.Done():
	case err = <-ended:
	}

	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTime)
	defer cancel()
	running.Go(func() { stopGRPC(drain, grpcServer) })
	if httpServer.Shutdown(drain) != nil {
		err = errors.Join(err, httpServer.Close())
	}
	running.Wait()
	log.printf("Stopped after %d queries.\n", in.store.queries.Load())
	return errors.Join(err, log.err)
}

func listen(flag, addr string) (net.Listener, error) {
	if addr == "" { // it would mean every interface
		return nil, fmt.Errorf("%s is empty; give it an address such as 127.0.0.1:0", flag)
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with %s", err, flag)
	}
	return listener, nil
}

// stopGRPC lets calls finish until ctx ends.
func stopGRPC(ctx context.Context, server *grpc.Server) {
	defer context.AfterFunc(ctx, server.Stop)()
	server.GracefulStop()
}
