package main

import (
	"context"
	"database/sql"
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
	next Repository

	song     decorate.Func[int64, Song]
	songs    decorate.BatchFunc[int64, Song]
	topSongs decorate.Func[TopQuery, []Song]
	likes    decorate.Func[Like, bool]

	saveTitle    decorate.Func[Song, Song]
	renameArtist func(context.Context, Renaming) error
	setLike      func(context.Context, Vote) error
}

func newCachedRepository(cache *decorate.Cache, next Repository) (Repository, error) {
	songs, err := decorate.Define(cache, songKey)
	if err != nil {
		return nil, err
	}
	// That a song does not exist is cached too, whether Song or Songs found it out.
	songs = songs.RememberError(sql.ErrNoRows, 10*time.Second).AbsentMeans(sql.ErrNoRows)
	saveTitle := func(ctx context.Context, s Song) (Song, error) {
		return next.RenameSong(ctx, Renaming{ID: s.ID, Name: s.Title})
	}
	return &cachedRepository{
		next:     next,
		song:     songs.Wrap(next.Song),
		songs:    decorate.WrapBatch(songs, next.Songs),
		topSongs: decorate.Wrap(cache, topKey, next.TopSongs, decorate.TTL(time.Minute)),
		likes:    decorate.Wrap(cache, likeKey, next.Likes),

		saveTitle: decorate.WrapWrite(cache, saveTitle, func(_ context.Context, s Song) []keys.Ref {
			return []keys.Ref{songKey.Entry(s.ID), topKey.Matching(s.ArtistID, genre.Is(s.Genre))}
		}),
		renameArtist: decorate.WrapExec(cache, next.RenameArtist, func(_ context.Context, r Renaming) []keys.Ref {
			// Songs carry their artist's name, but are not keyed by artist. The write is rare, so all of them go.
			return []keys.Ref{topKey.Partition(r.ID), songKey.All()}
		}),
		setLike: decorate.WrapExec(cache, next.SetLike, func(_ context.Context, v Vote) []keys.Ref {
			return []keys.Ref{likeKey.Entry(v.Like)}
		}),
	}, nil
}

func (r *cachedRepository) Song(ctx context.Context, id int64) (Song, error) {
	return r.song(ctx, id)
}

func (r *cachedRepository) Songs(ctx context.Context, ids []int64) (map[int64]Song, error) {
	return r.songs(ctx, ids)
}

func (r *cachedRepository) TopSongs(ctx context.Context, q TopQuery) ([]Song, error) {
	return r.topSongs(ctx, q)
}

func (r *cachedRepository) Likes(ctx context.Context, like Like) (bool, error) {
	return r.likes(ctx, like)
}

// RenameSong reads the song first, because a write names its refs beforehand and these need the artist and the
// genre. Neither ever changes, so a cached song will do.
func (r *cachedRepository) RenameSong(ctx context.Context, to Renaming) (Song, error) {
	song, err := r.song(ctx, to.ID)
	if err != nil {
		return Song{}, err
	}
	song.Title = to.Name
	return r.saveTitle(ctx, song)
}

func (r *cachedRepository) RenameArtist(ctx context.Context, to Renaming) error {
	return r.renameArtist(ctx, to)
}

func (r *cachedRepository) SetLike(ctx context.Context, v Vote) error {
	return r.setLike(ctx, v)
}

// InTransaction keeps uncommitted rows out of the cache, and holds the invalidations until the database's
// transaction has ended.
func (r *cachedRepository) InTransaction(ctx context.Context, work func(context.Context) error) (err error) {
	ctx, end := decorate.Transaction(ctx)
	defer func() {
		// ErrPending says that Redis is away and will be told later: the transaction has not failed.
		if lost := end(); lost != nil && !errors.Is(lost, decorate.ErrPending) {
			err = errors.Join(err, lost)
		}
	}()
	return r.next.InTransaction(ctx, work)
}
