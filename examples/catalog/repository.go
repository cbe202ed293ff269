package main

import "context"

// Repository is the catalogue's storage. Its callers cannot tell whether it is cached. A song or an artist that
// does not exist gives sql.ErrNoRows.
type Repository interface {
	Song(ctx context.Context, id int64) (Song, error)
	// Songs leaves out the IDs that have no song.
	Songs(ctx context.Context, ids []int64) (map[int64]Song, error)
	// TopSongs returns an artist's most played songs of one genre.
	TopSongs(ctx context.Context, q TopQuery) ([]Song, error)
	Likes(ctx context.Context, like Like) (bool, error)

	// RenameSong returns the song as it is afterwards.
	RenameSong(ctx context.Context, r Renaming) (Song, error)
	RenameArtist(ctx context.Context, r Renaming) error
	SetLike(ctx context.Context, v Vote) error

	// InTransaction commits the calls that work makes with its context, or rolls them back if it fails.
	// Transactions do not nest.
	InTransaction(ctx context.Context, work func(context.Context) error) error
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

// Vote says whether a [Like] holds.
type Vote struct {
	Like
	Liked bool
}

// Renaming gives a song or an artist a new name.
type Renaming struct {
	ID   int64
	Name string
}
