package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"sync/atomic"
)

// sqlRepository is the Repository on SQLite. It knows nothing of caching.
type sqlRepository struct {
	db *sql.DB
	// queries counts the statements sent to the database, other than those that begin and end transactions.
	queries atomic.Int64
}

const songColumns = `id, title, genre, plays, artist_id, (SELECT name FROM artists WHERE artists.id = artist_id)`

func (r *sqlRepository) Song(ctx context.Context, id int64) (Song, error) {
	return scanSong(r.session(ctx).QueryRowContext(ctx, `SELECT `+songColumns+` FROM songs WHERE id = ?`, id))
}

func (r *sqlRepository) Songs(ctx context.Context, ids []int64) (map[int64]Song, error) {
	list, err := json.Marshal(ids) // one parameter, however many there are
	if err != nil {
		return nil, err
	}
	songs, err := r.selectSongs(ctx, `id IN (SELECT value FROM json_each(?))`, string(list))
	if err != nil {
		return nil, err
	}
	byID := make(map[int64]Song, len(songs))
	for _, song := range songs {
		byID[song.ID] = song
	}
	return byID, nil
}

func (r *sqlRepository) TopSongs(ctx context.Context, q TopQuery) ([]Song, error) {
	return r.selectSongs(ctx, `artist_id = ? AND genre = ? ORDER BY plays DESC, id LIMIT ?`, q.ArtistID, q.Genre, q.Limit)
}

func (r *sqlRepository) Likes(ctx context.Context, like Like) (bool, error) {
	var liked bool
	err := r.session(ctx).QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM likes WHERE user_id = ? AND song_id = ?)`,
		like.UserID, like.SongID).Scan(&liked)
	return liked, err
}

func (r *sqlRepository) RenameSong(ctx context.Context, to Renaming) (Song, error) {
	return scanSong(r.session(ctx).QueryRowContext(ctx,
		`UPDATE songs SET title = ? WHERE id = ? RETURNING `+songColumns, to.Name, to.ID))
}

func (r *sqlRepository) RenameArtist(ctx context.Context, to Renaming) error {
	return r.session(ctx).QueryRowContext(ctx,
		`UPDATE artists SET name = ? WHERE id = ? RETURNING id`, to.Name, to.ID).Scan(&to.ID)
}

func (r *sqlRepository) SetLike(ctx context.Context, v Vote) error {
	statement := `DELETE FROM likes WHERE user_id = ? AND song_id = ?`
	if v.Liked {
		statement = `INSERT OR IGNORE INTO likes (user_id, song_id) VALUES (?, ?)`
	}
	_, err := r.session(ctx).ExecContext(ctx, statement, v.UserID, v.SongID)
	return err
}

type txKey struct{}

func (r *sqlRepository) InTransaction(ctx context.Context, work func(context.Context) error) error {
	if ctx.Value(txKey{}) != nil {
		return errors.New("transactions do not nest")
	}
	tx, err := r.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // it does nothing after a commit
	if err := work(context.WithValue(ctx, txKey{}, tx)); err != nil {
		return err
	}
	return tx.Commit()
}

// A session is a database or a transaction.
type session interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// session returns where to send one statement, and counts it.
func (r *sqlRepository) session(ctx context.Context) session {
	r.queries.Add(1)
	if tx, ok := ctx.Value(txKey{}).(*sql.Tx); ok {
		return tx
	}
	return r.db
}

func (r *sqlRepository) selectSongs(ctx context.Context, where string, args ...any) ([]Song, error) {
	rows, err := r.session(ctx).QueryContext(ctx, `SELECT `+songColumns+` FROM songs WHERE `+where, args...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	songs := []Song{} // not nil, which JSON would show as null
	for rows.Next() {
		song, err := scanSong(rows)
		if err != nil {
			return nil, err
		}
		songs = append(songs, song)
	}
	return songs, rows.Err()
}

func scanSong(row interface{ Scan(...any) error }) (Song, error) {
	var s Song
	err := row.Scan(&s.ID, &s.Title, &s.Genre, &s.Plays, &s.ArtistID, &s.Artist)
	return s, err
}
