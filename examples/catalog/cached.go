package main

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

//go:generate go tool cachegen Repository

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

// withCache decorates a Repository: reads are cached, and each write invalidates what it changes.
func withCache(cache *decorate.Cache, next Repository) (Repository, error) {
	songs, err := decorate.Define(cache, songKey)
	if err != nil {
		return nil, err
	}
	top, err := decorate.Define(cache, topKey, decorate.TTL(time.Minute))
	if err != nil {
		return nil, err
	}
	likes, err := decorate.Define(cache, likeKey)
	if err != nil {
		return nil, err
	}
	// That a song does not exist is cached too, whether Song or Songs found it out.
	songs = songs.RememberError(sql.ErrNoRows, 10*time.Second).AbsentMeans(sql.ErrNoRows)

	return NewCachedRepository(cache, scopedTransactions{next}, RepositoryRules{
		Reads:   RepositoryReads{Song: songs, TopSongs: top, Likes: likes},
		Batches: RepositoryBatches{Songs: songs},
		Writes: RepositoryWrites{
			RenameSong: func(ctx context.Context, r Renaming) []keys.Ref {
				// The refs need the artist and the genre. Neither ever changes, so a cached song will do.
				song, err := songs.Get(ctx, r.ID, next.Song)
				switch {
				case err == nil:
					return []keys.Ref{songKey.Entry(r.ID), topKey.Matching(song.ArtistID, genre.Is(song.Genre))}
				case errors.Is(err, sql.ErrNoRows):
					return nil
				default: // the write may yet succeed, and any list may have the song
					return []keys.Ref{songKey.Entry(r.ID), topKey.All()}
				}
			},
			RenameArtist: func(_ context.Context, r Renaming) []keys.Ref {
				// Songs carry their artist's name, but are not keyed by artist. The write is rare, so all of them go.
				return []keys.Ref{topKey.Partition(r.ID), songKey.All()}
			},
			SetLike: func(_ context.Context, v Vote) []keys.Ref {
				return []keys.Ref{likeKey.Entry(v.Like)}
			},
		},
	})
}

// scopedTransactions adds the one thing that no rule says.
type scopedTransactions struct{ Repository }

// InTransaction keeps uncommitted rows out of the cache, and holds the invalidations until the database's
// transaction has ended.
func (r scopedTransactions) InTransaction(ctx context.Context, work func(context.Context) error) (err error) {
	ctx, end := decorate.Transaction(ctx)
	defer func() {
		// ErrPending says that Redis is away and will be told later: the transaction has not failed.
		if lost := end(); lost != nil && !errors.Is(lost, decorate.ErrPending) {
			err = errors.Join(err, lost)
		}
	}()
	return r.Repository.InTransaction(ctx, work)
}
