package main

import (
	"context"
	"errors"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

var (
	byArtist = keys.Part[int64]("ArtistID")
	byUser   = keys.Part[int64]("UserID")
	genre    = keys.Matchable[string]("Genre")

	// Each song stands alone.
	songKey = keys.Exact[int64, Song]("song")
	// An artist's lists are invalidated together, or those of one genre, whatever their Limit.
	topKey = keys.Partitioned[TopQuery, []Song]("top-songs", byArtist, genre)
	// A partitioned bool is stored as sets of song IDs, at a few bytes each.
	likeKey = keys.Partitioned[Like, bool]("likes", byUser)
)

// cachedRepository decorates a Repository: reads are cached, and each write invalidates what it changes.
// It does not embed the Repository, so that a write added later cannot go past it unnoticed.
type cachedRepository struct {
	next  Repository
	cache *decorate.Cache

	song     decorate.Func[int64, Song]
	topSongs decorate.Func[TopQuery, []Song]
	likes    decorate.Func[Like, bool]
}

func newCachedRepository(cache *decorate.Cache, next Repository) Repository {
	return &cachedRepository{
		next:     next,
		cache:    cache,
		song:     decorate.Wrap(cache, songKey, next.Song),
		topSongs: decorate.Wrap(cache, topKey, next.TopSongs, decorate.TTL(time.Minute)),
		likes:    decorate.Wrap(cache, likeKey, next.Likes),
	}
}

func (r *cachedRepository) Song(ctx context.Context, id int64) (Song, error) {
	return r.song(ctx, id)
}

func (r *cachedRepository) TopSongs(ctx context.Context, q TopQuery) ([]Song, error) {
	return r.topSongs(ctx, q)
}

func (r *cachedRepository) Likes(ctx context.Context, like Like) (bool, error) {
	return r.likes(ctx, like)
}

func (r *cachedRepository) RenameSong(ctx context.Context, id int64, title string) (Song, error) {
	song, err := r.next.RenameSong(ctx, id, title)
	if err != nil {
		return Song{}, err
	}
	return song, r.invalidate(ctx, songKey.Entry(id), topKey.Matching(song.ArtistID, genre.Is(song.Genre)))
}

func (r *cachedRepository) RenameArtist(ctx context.Context, id int64, name string) error {
	if err := r.next.RenameArtist(ctx, id, name); err != nil {
		return err
	}
	// Songs carry their artist's name, but are not keyed by artist. The write is rare, so all of them go.
	return r.invalidate(ctx, topKey.Partition(id), songKey.All())
}

func (r *cachedRepository) SetLike(ctx context.Context, like Like, liked bool) error {
	if err := r.next.SetLike(ctx, like, liked); err != nil {
		return err
	}
	return r.invalidate(ctx, likeKey.Entry(like))
}

// invalidate follows a write that has been committed, so it goes ahead even if the caller has given up.
func (r *cachedRepository) invalidate(ctx context.Context, refs ...keys.Ref) error {
	err := r.cache.Invalidate(context.WithoutCancel(ctx), refs...)
	if errors.Is(err, decorate.ErrPending) {
		return nil // Redis is away, and the cache will tell it later: the write has not failed
	}
	return err
}
