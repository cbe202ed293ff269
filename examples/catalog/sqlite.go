package main

import (
	"context"
	"database/sql"
	"errors"
	"sync/atomic"
)

// sqlRepository is the Repository on SQLite. It knows nothing of caching.
type sqlRepository struct {
	db *sql.DB
	// queries counts the statements sent to the database.
	queries atomic.Int64
}

const songColumns = `id, title, genre, plays, artist_id, (SELECT name FROM artists WHERE artists.id = artist_id)`

func (r *sqlRepository) Song(ctx context.Context, id int64) (Song, error) {
	return scanSong(r.queryRow(ctx, `SELECT `+songColumns+` FROM songs WHERE id = ?`, id))
}

func (r *sqlRepository) TopSongs(ctx context.Context, q TopQuery) ([]Song, error) {
	rows, err := r.query(ctx,
		`SELECT `+songColumns+` FROM songs WHERE artist_id = ? AND genre = ? ORDER BY plays DESC, id LIMIT ?`,
		q.ArtistID, q.Genre, q.Limit)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	var songs []Song
	for rows.Next() {
		song, err := scanSong(rows)
		if err != nil {
			return nil, err
		}
		songs = append(songs, song)
	}
	return songs, rows.Err()
}

func (r *sqlRepository) Likes(ctx context.Context, like Like) (bool, error) {
	var liked bool
	err := r.queryRow(ctx, `SELECT EXISTS (SELECT 1 FROM likes WHERE user_id = ? AND song_id = ?)`,
		like.UserID, like.SongID).Scan(&liked)
	return liked, err
}

func (r *sqlRepository) RenameSong(ctx context.Context, id int64, title string) (Song, error) {
	return scanSong(r.queryRow(ctx, `UPDATE songs SET title = ? WHERE id = ? RETURNING `+songColumns, title, id))
}

func (r *sqlRepository) RenameArtist(ctx context.Context, id int64, name string) error {
	return notFound(r.queryRow(ctx, `UPDATE artists SET name = ? WHERE id = ? RETURNING id`, name, id).Scan(&id))
}

func (r *sqlRepository) SetLike(ctx context.Context, like Like, liked bool) error {
	if liked {
		return r.exec(ctx, `INSERT OR IGNORE INTO likes (user_id, song_id) VALUES (?, ?)`, like.UserID, like.SongID)
	}
	return r.exec(ctx, `DELETE FROM likes WHERE user_id = ? AND song_id = ?`, like.UserID, like.SongID)
}

func (r *sqlRepository) query(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	r.queries.Add(1)
	return r.db.QueryContext(ctx, query, args...)
}

func (r *sqlRepository) queryRow(ctx context.Context, query string, args ...any) *sql.Row {
	r.queries.Add(1)
	return r.db.QueryRowContext(ctx, query, args...)
}

func (r *sqlRepository) exec(ctx context.Context, query string, args ...any) error {
	r.queries.Add(1)
	_, err := r.db.ExecContext(ctx, query, args...)
	return err
}

func scanSong(row interface{ Scan(...any) error }) (Song, error) {
	var s Song
	err := row.Scan(&s.ID, &s.Title, &s.Genre, &s.Plays, &s.ArtistID, &s.Artist)
	return s, notFound(err)
}

func notFound(err error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return ErrNotFound
	}
	return err
}
