package main

import (
	"context"
	"errors"
)

// ErrNotFound is returned for a song or an artist that does not exist.
var ErrNotFound = errors.New("catalog: not found")

// Repository is the catalogue's storage. Its callers cannot tell whether it is cached.
type Repository interface {
	Song(ctx context.Context, id int64) (Song, error)
	// TopSongs returns an artist's most played songs of one genre.
	TopSongs(ctx context.Context, q TopQuery) ([]Song, error)
	Likes(ctx context.Context, like Like) (bool, error)

	// RenameSong returns the song as it is afterwards.
	RenameSong(ctx context.Context, id int64, title string) (Song, error)
	RenameArtist(ctx context.Context, id int64, name string) error
	SetLike(ctx context.Context, like Like, liked bool) error
}

// Song is a song, with the name of its artist.
type Song struct {
	ID       int64
	Title    string
	Genre    string
	Plays    int64
	ArtistID int64
	Artist   string
}

// TopQuery is the argument of [Repository.TopSongs].
type TopQuery struct {
	ArtistID int64
	Genre    string
	Limit    int
}

// Like is a user and a song that they may like.
type Like struct {
	UserID int64
	SongID int64
}
