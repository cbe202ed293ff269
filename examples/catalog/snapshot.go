package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	wipeTitle    = "A snapshot: Redis is wiped under a running instance, which then reads its songs again."
	restartTitle = "A snapshot: an instance restarts, and reads its songs again."
	popularSongs = 200
)

// coldStart shows what losing the cache costs the database.
type coldStart struct {
	db                       *sql.DB
	redisURL, namespace, dir string
}

func (c coldStart) play(ctx context.Context, log *transcript) error {
	title, lose := restartTitle, c.restart
	if c.redisURL != "" {
		title, lose = wipeTitle, c.wipeUnderInstance
	}
	log.printf("\n%s\n", title)
	for _, saved := range []bool{false, true} {
		queries, err := lose(ctx, saved)
		if err != nil {
			return err
		}
		log.printf("  %-18s  %d reads  %3d queries\n", map[bool]string{false: "without a snapshot", true: "with a snapshot"}[saved], popularSongs, queries)
	}
	return log.err
}

// open is the part to copy.
func (c coldStart) open(saved bool) (*decorate.Cache, *decorate.Family[int64, Song], error) {
	opts := []decorate.Option{decorate.WithNamespace(c.namespace)}
	if saved {
		opts = append(opts, decorate.WithSnapshots(snapshots.Dir(c.dir)),
			decorate.Snapshot(snapshots.Config{Restore: snapshots.RestoreBlocking, Interval: time.Hour}))
	}
	if c.redisURL != "" {
		backend, err := redis.Open(c.redisURL)
		if err != nil {
			return nil, nil, err
		}
		opts = append(opts, decorate.WithBackend(backend), decorate.LocalSize(0)) // so that only Redis can answer
	}
	cache, err := decorate.New(opts...)
	if err != nil {
		return nil, nil, err
	}
	songs, err := decorate.Define(cache, songKey)
	if err != nil {
		return nil, nil, errors.Join(err, cache.Close())
	}
	return cache, songs, nil
}

func (c coldStart) readSongs(ctx context.Context, songs *decorate.Family[int64, Song]) (queries int64, err error) {
	store := &sqlRepository{db: c.db}
	for id := int64(1); id <= popularSongs && err == nil; id++ {
		_, err = songs.Get(ctx, id, store.Song)
	}
	return store.queries.Load(), err
}

func (c coldStart) restart(ctx context.Context, saved bool) (queries int64, err error) {
	for range 2 {
		cache, songs, err := c.open(saved)
		if err != nil {
			return 0, err
		}
		queries, err = c.readSongs(ctx, songs)
		if err := errors.Join(err, cache.Shutdown(ctx)); err != nil { // which flushes
			return 0, err
		}
	}
	return queries, nil
}

func (c coldStart) wipeUnderInstance(ctx context.Context, saved bool) (queries int64, err error) {
	cache, songs, err := c.open(saved)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, cache.Close(), c.wipe(context.WithoutCancel(ctx))) }()
	if _, err := c.readSongs(ctx, songs); err != nil {
		return 0, err
	}
	if err := errors.Join(cache.FlushSnapshots(ctx), c.wipe(ctx)); err != nil {
		return 0, err
	}
	// The instance notices by itself. A service would not wait for that; its early calls would miss.
	for start := time.Now(); saved; time.Sleep(10 * time.Millisecond) {
		if run := songs.SnapshotStatus().Restore; run.Entries > 0 && !run.Running {
			break
		} else if ctx.Err() != nil || time.Since(start) > 30*time.Second {
			return 0, errors.Join(fmt.Errorf("the songs were not restored after %v", time.Since(start)), run.Err, ctx.Err())
		}
	}
	return c.readSongs(ctx, songs)
}

// wipe deletes the keys of the scene's own namespace, and no others.
func (c coldStart) wipe(ctx context.Context) error {
	opts, err := rueidis.ParseURL(c.redisURL)
	if err != nil {
		return err
	}
	opts.DisableCache = true
	client, err := rueidis.NewClient(opts)
	if err != nil {
		return err
	}
	defer client.Close()
	var deletions rueidis.Commands
	for _, node := range client.Nodes() {
		for cursor, more := uint64(0), true; more; more = cursor != 0 {
			page, err := node.Do(ctx, node.B().Scan().Cursor(cursor).Match(c.namespace+":*").Count(1000).Build()).AsScanEntry()
			if err != nil {
				return err
			}
			for _, key := range page.Elements {
				deletions = append(deletions, client.B().Unlink().Key(key).Build())
			}
			cursor = page.Cursor
		}
	}
	for _, reply := range client.DoMulti(ctx, deletions...) {
		err = errors.Join(err, reply.Error())
	}
	return err
}
