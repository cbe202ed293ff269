// Catalog is a music catalogue on SQLite whose repository is cached by cachewrap. It shows misses, hits,
// writes and their invalidations, with the time and the queries that each took, and exits.
//
//	go -C examples run ./catalog
//	go -C examples run ./catalog -redis redis://localhost:6379
//	go -C examples run ./catalog -serve
//
// With -redis, two instances of the service share the cache. Their keys have a prefix of their own and
// expire; nothing else in that Redis is touched.
//
// With -serve, one instance answers over HTTP and gRPC until it is interrupted, and has metrics at /metrics.
//
// The parts to copy are cached.go, which decorates the interface in repository.go, and the first functions of
// http.go and grpc.go.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"
)

type config struct {
	songs    int
	redisURL string

	serve              bool
	httpAddr, grpcAddr string
}

func main() {
	cfg := config{songs: 100_000}
	flag.StringVar(&cfg.redisURL, "redis", "", "cache in the Redis at this `URL` too, such as redis://localhost:6379; the tour then has two instances")
	flag.BoolVar(&cfg.serve, "serve", false, "have one instance serve HTTP and gRPC, in place of the tour")
	flag.StringVar(&cfg.httpAddr, "http", "127.0.0.1:8080", "with -serve, the `address` for HTTP")
	flag.StringVar(&cfg.grpcAddr, "grpc", "127.0.0.1:9090", "with -serve, the `address` for gRPC")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	err := run(ctx, cfg, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "catalog:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, cfg config, out io.Writer) (err error) {
	dir, err := os.MkdirTemp("", "catalog")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	start := time.Now()
	db, err := createDatabase(ctx, dir, cfg.songs)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	log := &transcript{out: out}
	log.printf("Seeded SQLite with %d songs in %v.\n", cfg.songs, time.Since(start).Round(time.Millisecond))

	// Each run has a new database, so it must not see what another run cached. A service with one
	// database gives all of its instances one fixed namespace.
	namespace := "catalog-" + rand.Text()[:8]
	a, err := newInstance("A", db, cfg.redisURL, namespace)
	if err != nil {
		return err
	}
	if err := a.checkRedis(ctx); err != nil {
		_ = a.cache.Close() // it would report the check as an invalidation that was lost
		return err
	}
	defer func() { err = errors.Join(err, a.shutdown(ctx)) }()
	if cfg.serve {
		return serve(ctx, cfg, log, a)
	}
	show := func(instances ...*instance) error {
		if err := tour(ctx, log, instances...); err != nil {
			return err
		}
		return coldStart{db: db, redisURL: cfg.redisURL, namespace: namespace + "-cold", dir: dir}.play(ctx, log)
	}
	if cfg.redisURL == "" {
		log.printf("One instance caches in memory. Add -redis URL to see two that share a cache.\n")
		return show(a)
	}

	b, err := newInstance("B", db, cfg.redisURL, namespace)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.shutdown(ctx)) }()
	if err := b.checkRedis(ctx); err != nil {
		return err
	}
	log.printf("Instances A and B cache in their own memory, and in Redis under %s:*.\n", namespace)
	return show(a, b)
}
