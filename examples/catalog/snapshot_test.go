package main

import (
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func checkColdStart(t *testing.T, redisURL, title string) {
	t.Helper()
	var out strings.Builder
	if err := run(t.Context(), config{songs: testSongs, redisURL: redisURL}, &out); err != nil {
		t.Fatal(err)
	}
	const want = "without a snapshot 200 reads 200 queries with a snapshot 200 reads 0 queries"
	if got := strings.Join(strings.Fields(paragraphOf(out.String(), title)), " "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestASnapshotSparesTheDatabaseAfterARestart(t *testing.T) {
	checkColdStart(t, "", restartTitle)
}

func TestASnapshotSparesTheDatabaseAfterAWipeOfItsOwnKeys(t *testing.T) {
	server := redistest.Start(t)
	if err := server.Do("SET", "catalog-other:song", "kept").Error(); err != nil {
		t.Fatal(err)
	}
	checkColdStart(t, server.URL(), wipeTitle)
	if got, err := server.Do("GET", "catalog-other:song").ToString(); got != "kept" {
		t.Errorf("another's key is %q, %v", got, err)
	}
}
