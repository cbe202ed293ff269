package bookshop_test

import (
	"database/sql"
	_ "embed"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"testing"

	"go.uber.org/goleak"
	_ "modernc.org/sqlite"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/examples/bookshop"
	"github.com/cachewrap/cachewrap/examples/bookshop/store"
)

//go:embed schema.sql
var schema string

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestTheDecoratorIsCurrent(t *testing.T) {
	if out, err := exec.CommandContext(t.Context(), "go", "tool", "cachegen", "-check", "Querier").CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

// It mixes writes with reads of so few entries that a forgotten invalidation shows.
func TestCachedQueriesAgreeWithTheDatabase(t *testing.T) {
	db := openDatabase(t)
	cache, err := decorate.New()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = cache.Close() }()
	cached, err := bookshop.New(cache, db)
	if err != nil {
		t.Fatal(err)
	}

	ctx, random, created := t.Context(), rand.New(rand.NewPCG(1, 2)), int64(0)
	for step := range 300 {
		author, year, name := 1+random.Int64N(3), 2000+random.Int64N(2), fmt.Sprint("Name ", step)
		switch {
		case step%50 == 25 && created < 3:
			created++
			err = cached.CreateAuthor(ctx, store.CreateAuthorParams{ID: created, Name: name})
		case step%13 == 0:
			_, err = cached.RenameAuthor(ctx, name, author)
		case step%11 == 0:
			_, err = cached.CreateBook(ctx, store.CreateBookParams{AuthorID: author, Title: name, Year: year})
		case step%47 == 0:
			err = cached.DeleteBooksOf(ctx, []int64{author, author + 1})
		}
		if err != nil {
			t.Fatal(err)
		}
		read := func(q store.Querier) string {
			return fmt.Sprint(q.GetAuthor(ctx, author)) + fmt.Sprint(q.ListBooks(ctx, author, year)) +
				fmt.Sprint(q.CountBooks(ctx)) + fmt.Sprint(q.SearchBooks(ctx, "Name%"))
		}
		if got, want := read(cached), read(store.New(db)); got != want {
			t.Fatalf("step %d:\ngot  %s\nwant %s", step, got, want)
		}
	}
	for _, family := range []string{"author", "books", "book-count"} {
		if stats := cache.Stats()[family]; stats.LocalHits <= stats.Loads {
			t.Errorf("%s: %d hits and %d loads", family, stats.LocalHits, stats.Loads)
		}
	}
}

func openDatabase(t *testing.T) *sql.DB {
	t.Helper()
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	db.SetMaxOpenConns(1) // each connection would have a database of its own
	if _, err := db.ExecContext(t.Context(), schema); err != nil {
		t.Fatal(err)
	}
	return db
}
