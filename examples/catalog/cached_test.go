package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestCachedRepositoryAgreesWithTheDatabase(t *testing.T) {
	t.Run("memory", func(t *testing.T) { checkAgreement(t, "") })
	t.Run("redis", func(t *testing.T) { checkAgreement(t, redistest.Start(t).URL()) })
}

// checkAgreement mixes writes with reads of so few entries that a forgotten invalidation shows.
func checkAgreement(t *testing.T, redisURL string) {
	db := testDatabase(t)
	cached, direct := testInstance(t, db, redisURL), &sqlRepository{db: db}
	random := rand.New(rand.NewPCG(1, 2))
	const steps = 500
	for step := range steps {
		song, artist := 199+random.Int64N(4), 1+random.Int64N(2) // two songs of each artist
		like := Like{UserID: 1 + random.Int64N(2), SongID: song}
		top := TopQuery{ArtistID: artist, Genre: []string{"folk", "jazz"}[random.IntN(2)], Limit: 50}

		var err error
		switch name := fmt.Sprint("Name ", step); random.IntN(15) {
		case 0:
			_, err = cached.RenameSong(t.Context(), Renaming{song, name})
		case 1:
			err = cached.RenameArtist(t.Context(), Renaming{artist, name})
		case 2:
			err = cached.SetLike(t.Context(), Vote{like, random.IntN(2) == 0})
		case 3:
			verdict := []error{nil, errChangedMind}[random.IntN(2)]
			if got := renameInTransaction(t, cached, Renaming{song, name}, verdict); !errors.Is(got, verdict) {
				t.Fatalf("step %d: the transaction gave %v, want %v", step, got, verdict)
			}
		}
		if err != nil {
			t.Fatal(err)
		}
		read := func(r Repository) string {
			return fmt.Sprint(r.Song(t.Context(), song)) + fmt.Sprint(r.TopSongs(t.Context(), top)) +
				fmt.Sprint(r.Likes(t.Context(), like)) + fmt.Sprint(r.Songs(t.Context(), []int64{199, 202, -1}))
		}
		if got, want := read(cached), read(direct); got != want {
			t.Fatalf("step %d:\ngot  %s\nwant %s", step, got, want)
		}
	}
	if with, without := cached.store.queries.Load(), direct.queries.Load(); with > without/2 {
		t.Errorf("%d queries with the cache, %d without", with, without)
	}
}

func TestMissingRowsAreNotFound(t *testing.T) {
	in := testInstance(t, testDatabase(t), "")
	_, read := in.Song(t.Context(), -1)
	_, rename := in.RenameSong(t.Context(), Renaming{-1, "x"})
	for i, err := range []error{read, rename, in.RenameArtist(t.Context(), Renaming{-1, "x"})} {
		if !errors.Is(err, sql.ErrNoRows) {
			t.Errorf("call %d: got %v", i, err)
		}
	}
}

func TestWritesSucceedWhileRedisIsAway(t *testing.T) {
	proxy := redistest.NewProxy(t, redistest.Start(t).Addr())
	in := testInstance(t, testDatabase(t), proxy.URL())
	if _, err := in.Song(t.Context(), 1); err != nil {
		t.Fatal(err)
	}
	proxy.Cut()
	defer proxy.Restore() // so that shutting down can deliver the invalidation
	if _, err := in.RenameSong(t.Context(), Renaming{1, "New"}); err != nil {
		t.Fatal(err)
	}
	expectTitle(t.Context(), t, in, 1, "New")
	if err := renameInTransaction(t, in, Renaming{1, "Newer"}, nil); err != nil {
		t.Fatal(err)
	}
	expectTitle(t.Context(), t, in, 1, "Newer")
}

func TestTransactionsDoNotNest(t *testing.T) {
	in := testInstance(t, testDatabase(t), "")
	err := in.InTransaction(t.Context(), func(ctx context.Context) error {
		return in.InTransaction(ctx, func(context.Context) error { return nil })
	})
	if err == nil {
		t.Error("the inner transaction began")
	}
}

// renameInTransaction checks that only the transaction sees its write. The read from outside caches the old row
// just before the commit, which an invalidation made at the time of the write would miss.
func renameInTransaction(t *testing.T, r Repository, to Renaming, verdict error) error {
	t.Helper()
	old, err := r.Song(t.Context(), to.ID)
	if err != nil {
		t.Fatal(err)
	}
	return r.InTransaction(t.Context(), func(inside context.Context) error {
		if _, err := r.RenameSong(inside, to); err != nil {
			return err
		}
		expectTitle(inside, t, r, to.ID, to.Name)
		expectTitle(t.Context(), t, r, to.ID, old.Title)
		return verdict
	})
}

func expectTitle(ctx context.Context, t *testing.T, r Repository, id int64, want string) {
	t.Helper()
	if song, err := r.Song(ctx, id); err != nil || song.Title != want {
		t.Errorf("got %v, %v; want the title %q", song, err, want)
	}
}

func testDatabase(t *testing.T) *sql.DB {
	t.Helper()
	db, err := createDatabase(t.Context(), t.TempDir(), 400)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func testInstance(t *testing.T, db *sql.DB, redisURL string) *instance {
	t.Helper()
	in, err := newInstance("A", db, redisURL, "test")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := in.shutdown(context.Background()); err != nil {
			t.Error(err)
		}
	})
	return in
}
