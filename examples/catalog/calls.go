package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
)

// A call is one use of a Repository, with its name and result put in words.
type call struct {
	name string
	do   func(context.Context, Repository) (string, error)
}

func getSong(id int64) call {
	return call{fmt.Sprintf("Song(%d)", id), func(ctx context.Context, r Repository) (string, error) {
		song, err := r.Song(ctx, id)
		if errors.Is(err, sql.ErrNoRows) {
			return "no such song", nil
		}
		return describe(song), err
	}}
}

func getSongs(ids ...int64) call {
	return call{fmt.Sprintf("Songs(%v)", ids), func(ctx context.Context, r Repository) (string, error) {
		songs, err := r.Songs(ctx, ids)
		return fmt.Sprintf("%d songs", len(songs)), err
	}}
}

func getTopSongs(q TopQuery) call {
	return call{fmt.Sprintf("TopSongs(%d, %s)", q.ArtistID, q.Genre), func(ctx context.Context, r Repository) (string, error) {
		songs, err := r.TopSongs(ctx, q)
		if len(songs) == 0 {
			return "none", err
		}
		return fmt.Sprintf("%s, and %d more", describe(songs[0]), len(songs)-1), err
	}}
}

func getLike(like Like) call {
	return call{fmt.Sprintf("Likes(%d, %d)", like.UserID, like.SongID), func(ctx context.Context, r Repository) (string, error) {
		liked, err := r.Likes(ctx, like)
		return strconv.FormatBool(liked), err
	}}
}

func renameSong(id int64, title string) call {
	return call{fmt.Sprintf("RenameSong(%d)", id), func(ctx context.Context, r Repository) (string, error) {
		song, err := r.RenameSong(ctx, Renaming{id, title})
		return describe(song), err
	}}
}

func renameArtist(id int64, name string) call {
	return call{fmt.Sprintf("RenameArtist(%d)", id), func(ctx context.Context, r Repository) (string, error) {
		return name, r.RenameArtist(ctx, Renaming{id, name})
	}}
}

func addLike(like Like) call {
	return call{fmt.Sprintf("SetLike(%d, %d)", like.UserID, like.SongID), func(ctx context.Context, r Repository) (string, error) {
		return "true", r.SetLike(ctx, Vote{like, true})
	}}
}

func describe(s Song) string {
	return fmt.Sprintf("%q by %s", s.Title, s.Artist)
}
