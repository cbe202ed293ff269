package main

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"path/filepath"

	_ "modernc.org/sqlite" // pure Go, so nothing has to be installed
)

//go:embed seed.sql
var seedSQL string

// createDatabase makes a catalogue of so many songs in an empty directory.
func createDatabase(ctx context.Context, dir string, songs int) (*sql.DB, error) {
	// The data is thrown away, so it need not survive a power cut.
	const pragmas = "?_pragma=journal_mode(WAL)&_pragma=synchronous(OFF)&_pragma=busy_timeout(5000)"
	db, err := sql.Open("sqlite", filepath.Join(dir, "catalog.db")+pragmas)
	if err != nil {
		return nil, err
	}
	if _, err := db.ExecContext(ctx, seedSQL, sql.Named("songs", songs)); err != nil {
		return nil, errors.Join(fmt.Errorf("seeding the database: %w", err), db.Close())
	}
	return db, nil
}
