// Package bookshop caches the queries that sqlc generated in ./store, with a decorator that cachegen generated.
// This file holds the rules: which queries are cached, and what each write invalidates.
package bookshop

import (
	"context"
	"database/sql"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/examples/bookshop/store"
	"github.com/cachewrap/cachewrap/keys"
)

//go:generate go tool cachegen Querier

// Querier is an alias, so that the decorator is written here and sqlc keeps its folder to itself.
type Querier = store.Querier

var (
	authorKey = keys.Exact[int64, store.Author]("author")
	booksKey  = keys.Partitioned[QuerierListBooksArgs, []store.Book]("books", keys.Part[int64]("AuthorID"))
	countKey  = keys.Exact[struct{}, int64]("book-count")
)

// New returns the queries on db, cached. SearchBooks has no rule, so it always asks the database.
func New(cache *decorate.Cache, db *sql.DB) (Querier, error) {
	authors, err := decorate.Define(cache, authorKey, decorate.TTL(time.Hour))
	if err != nil {
		return nil, err
	}
	books, err := decorate.Define(cache, booksKey)
	if err != nil {
		return nil, err
	}
	count, err := decorate.Define(cache, countKey)
	if err != nil {
		return nil, err
	}
	return NewCachedQuerier(cache, store.New(db), QuerierRules{
		Reads: QuerierReads{
			GetAuthor:  authors.RememberError(sql.ErrNoRows, time.Minute),
			ListBooks:  books,
			CountBooks: count,
		},
		Writes: QuerierWrites{
			CreateAuthor: func(_ context.Context, author store.CreateAuthorParams) []keys.Ref {
				return []keys.Ref{authorKey.Entry(author.ID)} // its absence may be remembered
			},
			RenameAuthor: func(_ context.Context, _ string, id int64) []keys.Ref {
				return []keys.Ref{authorKey.Entry(id)}
			},
			CreateBook: func(_ context.Context, book store.CreateBookParams) []keys.Ref {
				return []keys.Ref{booksKey.Partition(book.AuthorID), countKey.All()}
			},
			DeleteBooksOf: func(_ context.Context, authorIDs []int64) []keys.Ref {
				refs := []keys.Ref{countKey.All()}
				for _, id := range authorIDs {
					refs = append(refs, booksKey.Partition(id))
				}
				return refs
			},
		},
	})
}
