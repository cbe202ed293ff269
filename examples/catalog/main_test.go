package main

import (
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/internal/redistest"
)

// testSongs is enough for every artist of the tour, and quick to seed under the race detector.
const testSongs = 4000

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

func TestTourInMemory(t *testing.T) {
	checkTour(t, "", "A miss, A hit, A miss, A write, A miss, A hit")
}

func TestTourAcrossTwoInstances(t *testing.T) {
	server := redistest.Start(t)
	for range 2 { // the second run must not meet the first one's entries
		checkTour(t, server.URL(), "A miss, A hit, B hit, B hit, B miss, A write, A miss, B hit, B hit")
	}
}

// checkTour checks that every scene prints these instances and outcomes, and that its write changes the
// first read.
func checkTour(t *testing.T, redisURL, want string) {
	t.Helper()
	var out strings.Builder
	if err := run(t.Context(), config{songs: testSongs, redisURL: redisURL}, &out); err != nil {
		t.Fatal(err)
	}
	for _, s := range scenes() {
		_, rest, _ := strings.Cut(out.String(), s.title+"\n")
		paragraph, _, _ := strings.Cut(rest, "\n\n")
		var outcomes, results []string
		for line := range strings.Lines(paragraph) {
			outcomes = append(outcomes, strings.Join(strings.Fields(line)[:2], " "))
			if strings.Contains(line, s.changed.name) {
				results = append(results, strings.TrimSpace(line[strings.LastIndex(line, "  "):]))
			}
		}
		if got := strings.Join(outcomes, ", "); got != want {
			t.Errorf("%s\ngot  %s\nwant %s", s.title, got, want)
		} else if results[0] == results[len(results)-1] {
			t.Errorf("%s\nthe write changed nothing:\n%s", s.title, paragraph)
		}
	}
}

func TestUnusableRedisIsExplained(t *testing.T) {
	broken := redistest.NewProxy(t, redistest.Start(t).Addr())
	broken.Cut()
	locked := redistest.Start(t, "--requirepass", "secret")
	for name, tc := range map[string]struct{ url, want string }{
		"bad URL":     {"http://" + broken.Addr(), "URL"},
		"unreachable": {broken.URL(), "cannot use Redis"},
		"no password": {locked.URL(), "cannot use Redis"},
	} {
		t.Run(name, func(t *testing.T) {
			err := run(t.Context(), config{songs: 1, redisURL: tc.url}, t.Output())
			if err == nil || !strings.Contains(err.Error(), tc.want) {
				t.Errorf("got %v, want an error with %q", err, tc.want)
			}
		})
	}
}
