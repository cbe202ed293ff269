package main

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/keys"
)

func newHTTPHandler(cache *decorate.Cache, store Repository) (http.Handler, error) {
	cacheSong, err := httpcache.Middleware(cache, "songs", httpcache.Key(songPageKey, pathID), httpcache.GenerateETags())
	if err != nil {
		return nil, err
	}
	cacheTop, err := httpcache.Middleware(cache, "top", httpcache.Key(topPageKey, parseTopQuery), httpcache.SortQuery())
	if err != nil {
		return nil, err
	}
	rename := decorate.WrapWrite(cache, store.RenameSong, func(ctx context.Context, to Renaming) []keys.Ref {
		return renameRefs(ctx, store, to.ID)
	})
	mux := http.NewServeMux()
	mux.Handle("GET /songs/{id}", cacheSong(endpoint(pathID, store.Song)))
	mux.Handle("GET /artists/{id}/top", cacheTop(endpoint(parseTopQuery, store.TopSongs)))
	mux.Handle("PUT /songs/{id}/title", endpoint(parseRenaming, rename))
	return mux, nil
}

// endpoint answers with the result of do, as JSON.
func endpoint[A, R any](parse func(*http.Request) (A, error), do func(context.Context, A) (R, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var result R
		arg, err := parse(r)
		if err == nil {
			result, err = do(r.Context(), arg)
		}
		switch {
		case errors.Is(err, sql.ErrNoRows):
			http.Error(w, "no such song", http.StatusNotFound)
		case errors.Is(err, errBadRequest):
			http.Error(w, err.Error(), http.StatusBadRequest)
		case err != nil:
			http.Error(w, err.Error(), http.StatusInternalServerError)
		default:
			if r.Method != http.MethodPut {
				// A write reaches the middleware's copy, but not a browser's, which must therefore ask each time.
				w.Header().Set("Cache-Control", "max-age=0, s-maxage=60")
			}
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(result) // it fails only if the client has left
		}
	}
}

func pathID(r *http.Request) (int64, error) {
	id, err := strconv.ParseInt(r.PathValue("id"), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%w: the ID is not an integer", errBadRequest)
	}
	return id, nil
}

func parseTopQuery(r *http.Request) (TopQuery, error) {
	artistID, err := pathID(r)
	if err != nil {
		return TopQuery{}, err
	}
	query := r.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "0"))
	if err != nil {
		return TopQuery{}, fmt.Errorf("%w: the limit is not an integer", errBadRequest)
	}
	return newTopQuery(artistID, query.Get("genre"), limit)
}

// parseRenaming takes the body for the title.
func parseRenaming(r *http.Request) (Renaming, error) {
	id, err := pathID(r)
	if err != nil {
		return Renaming{}, err
	}
	title, err := io.ReadAll(io.LimitReader(r.Body, maxTitleBytes+1))
	if err != nil {
		return Renaming{}, fmt.Errorf("%w: %w", errBadRequest, err)
	}
	return newRenaming(id, string(title))
}
