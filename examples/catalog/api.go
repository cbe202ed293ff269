package main

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/keys"
)

// The servers cache whole responses, under keys made of the same parts as the repository's.
var (
	songPageKey  = keys.Exact[int64, httpcache.Responses]("song-page")
	songReplyKey = keys.Exact[int64, grpccache.Replies]("song-reply")
	topPageKey   = keys.Partitioned[TopQuery, httpcache.Responses]("top-page", byArtist, genre)
	topReplyKey  = keys.Partitioned[TopQuery, grpccache.Replies]("top-reply", byArtist, genre)
)

// renameRefs names the responses that show a song's title, so that a write over either protocol reaches both.
func renameRefs(ctx context.Context, store Repository, id int64) []keys.Ref {
	refs := []keys.Ref{songPageKey.Entry(id), songReplyKey.Entry(id)}
	song, err := store.Song(ctx, id)
	switch {
	case err == nil:
		sameGenre := genre.Is(song.Genre)
		return append(refs, topPageKey.Matching(song.ArtistID, sameGenre), topReplyKey.Matching(song.ArtistID, sameGenre))
	case errors.Is(err, sql.ErrNoRows):
		return nil
	default: // the write may yet succeed, and any list may have the song
		return append(refs, topPageKey.All(), topReplyKey.All())
	}
}

var errBadRequest = errors.New("bad request")

// newTopQuery takes a limit of zero for the default.
func newTopQuery(artistID int64, genre string, limit int) (TopQuery, error) {
	const defaultLimit, maxLimit = 10, 100
	switch {
	case genre == "":
		return TopQuery{}, fmt.Errorf("%w: the genre is missing", errBadRequest)
	case limit < 0 || limit > maxLimit:
		return TopQuery{}, fmt.Errorf("%w: the limit must be from 1 to %d", errBadRequest, maxLimit)
	}
	return TopQuery{ArtistID: artistID, Genre: genre, Limit: cmp.Or(limit, defaultLimit)}, nil
}

const maxTitleBytes = 200

func newRenaming(id int64, title string) (Renaming, error) {
	if title == "" || len(title) > maxTitleBytes || !utf8.ValidString(title) {
		return Renaming{}, fmt.Errorf("%w: a title has 1 to %d bytes of UTF-8", errBadRequest, maxTitleBytes)
	}
	return Renaming{ID: id, Name: title}, nil
}
