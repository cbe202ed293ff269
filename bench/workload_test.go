package bench

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/keys"
)

// ttl outlasts every benchmark.
const ttl = time.Hour

// query is the struct key of all contenders that can take one.
type query struct {
	ArtistID int64
	Page     int
	Locale   string
}

// queryOf returns a different query for each i, with 100 pages for each artist.
func queryOf(i int) query {
	return query{ArtistID: 1_000_000 + int64(i/100), Page: i % 100, Locale: "en-GB"}
}

// String is the key for peers that take only strings.
func (q query) String() string {
	return "song:" + strconv.FormatInt(q.ArtistID, 10) + ":" + strconv.Itoa(q.Page) + ":" + q.Locale
}

func exactKey[R any]() keys.ExactKey[query, R] { return keys.Exact[query, R]("song") }

func partitionedKey[R any]() keys.PartitionedKey[query, R, int64] {
	return keys.Partitioned[query, R]("song", keys.Part[int64]("ArtistID"))
}

// summary is a flat result: nothing in it can be changed through a copy.
type summary struct {
	ID, Plays int64
	Title     string
}

func loadSummary(_ context.Context, q query) (summary, error) {
	return summary{ID: q.ArtistID, Plays: 48_213, Title: "The Long Way Round"}, nil
}

// song is a result that has to be copied. It is about 250 bytes as JSON.
type song struct {
	ID, ArtistID, Plays int64
	Title, Album, URL   string
	Explicit            bool
	Tags                []string
}

func newSong() song {
	return song{
		ID: 90_210_417, ArtistID: 1_000_017, Plays: 48_213,
		Title: "The Long Way Round (live at the harbour)", Album: "Songs for a Slow Train",
		URL:  "https://example.com/songs/90210417/stream",
		Tags: []string{"folk", "acoustic", "live", "remastered"},
	}
}

func loadSong(context.Context, query) (song, error) { return newSong(), nil }

// fill calls get for each i below n, from enough goroutines to keep Redis busy.
func fill(tb testing.TB, n int, get func(i int) error) {
	tb.Helper()
	fillFrom(tb, 64, n, get)
}

func fillFrom(tb testing.TB, workers, n int, get func(i int) error) {
	tb.Helper()
	var wg sync.WaitGroup
	for first := range min(workers, n) {
		wg.Go(func() {
			for i := first; i < n; i += workers {
				if err := get(i); err != nil {
					tb.Error(err)
					return
				}
			}
		})
	}
	if wg.Wait(); tb.Failed() {
		tb.FailNow()
	}
}

func errorOf[R any](_ R, err error) error { return err }

func check(tb testing.TB, err error) {
	if err != nil {
		tb.Helper()
		tb.Fatal(err)
	}
}
