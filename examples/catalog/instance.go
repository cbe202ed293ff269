package main

import (
	"context"
	"database/sql"
	"errors"
	"net/http"
	"time"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
)

// instance is one copy of the service. Instances share only the database and Redis, as separate
// processes would.
type instance struct {
	Repository
	name  string
	store *sqlRepository
	cache *decorate.Cache
	// metrics serves what the cache has done.
	metrics http.Handler
}

// newInstance caches in memory, and also in Redis if redisURL is not empty.
func newInstance(name string, db *sql.DB, redisURL, namespace string) (*instance, error) {
	observed, metrics, err := newMetrics()
	if err != nil {
		return nil, err
	}
	opts := []decorate.Option{decorate.WithNamespace(namespace), observed}
	if redisURL != "" {
		backend, err := redis.Open(redisURL)
		if err != nil {
			return nil, err
		}
		opts = append(opts, decorate.WithBackend(backend))
	}
	cache, err := decorate.New(opts...)
	if err != nil {
		return nil, err
	}
	store := &sqlRepository{db: db}
	cached, err := withCache(cache, store)
	if err != nil {
		return nil, errors.Join(err, cache.Close())
	}
	return &instance{Repository: cached, name: name, store: store, cache: cache, metrics: metrics}, nil
}

// checkRedis fails if Redis cannot be reached. A real service would carry on without it, and reads do so
// silently; only an invalidation tells.
func (in *instance) checkRedis(ctx context.Context) error {
	err := in.cache.Invalidate(ctx, songKey.Entry(0))
	if errors.Is(err, decorate.ErrPending) && ctx.Err() == nil {
		return errors.New("cannot use Redis: check that it is running, and the address and password given to -redis; " +
			"or leave -redis out to cache in memory only")
	}
	return err
}

// shutdown lets the cache finish its background work, also when the program was interrupted.
func (in *instance) shutdown(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	return in.cache.Shutdown(ctx)
}
