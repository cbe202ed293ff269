package bookshop_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/examples/bookshop"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	db, err := sql.Open("sqlite", ":memory:")
	check(err)
	defer func() { _ = db.Close() }()
	db.SetMaxOpenConns(1) // each connection would have a database of its own
	_, err = db.Exec(schema + `INSERT INTO authors (id, name) VALUES (1, 'Mary Ann Evans');`)
	check(err)

	cache, err := decorate.New()
	check(err)
	defer func() { _ = cache.Close() }()
	queries, err := bookshop.New(cache, db)
	check(err)

	ctx, source := decorate.Trace(context.Background())
	show := func() {
		author, err := queries.GetAuthor(ctx, 1)
		check(err)
		fmt.Println(author.Name, "from", source())
	}
	show()
	show()
	_, err = queries.RenameAuthor(ctx, "George Eliot", 1)
	check(err)
	show()
	// Output:
	// Mary Ann Evans from loader
	// Mary Ann Evans from local
	// George Eliot from loader
}
