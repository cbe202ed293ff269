package main

import (
	"regexp"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// testSongs is enough for every artist of the tour, and quick to seed under the race detector.
const testSongs = 4000

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

func TestTourInMemory(t *testing.T) {
	checkTour(t, "", "A loader, A local, A loader, A write, A loader, A local")
}

func TestTourShowsBatchesAndTransactions(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), config{songs: testSongs}, &out); err != nil {
		t.Fatal(err)
	}
	for title, want := range map[string][]string{
		batchTitle:    {`loader .*"Song 50"`, `loader .* 1 query +2 songs`, `local .*"Song 51"`, `local .*no such song`},
		rollbackTitle: {`"Song 60"`, `begin`, `write`, `loader .*"Draft"`, `rollback`, `"Song 60"`},
		commitTitle:   {`"Song 61"`, `begin`, `write`, `loader .*"Draft"`, `commit`, `loader .*"Draft"`},
	} {
		if got := paragraphOf(out.String(), title); !regexp.MustCompile(strings.Join(want, ".*\n.*")).MatchString(got) {
			t.Errorf("%s\n%s\nwant lines that match %q", title, got, want)
		}
	}
}

func paragraphOf(out, title string) string {
	_, rest, _ := strings.Cut(out, title+"\n")
	paragraph, _, _ := strings.Cut(rest, "\n\n")
	return paragraph
}

func TestTourAcrossTwoInstances(t *testing.T) {
	server := redistest.Start(t)
	for range 2 { // the second run must not meet the first one's entries
		checkTour(t, server.URL(), "A loader, A hit, B backend, B hit, B loader, A write, A loader, B backend, B hit")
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
		paragraph := paragraphOf(out.String(), s.title)
		var outcomes, results []string
		for line := range strings.Lines(paragraph) {
			outcomes = append(outcomes, strings.Join(strings.Fields(line)[:2], " "))
			if strings.Contains(line, s.changed.name) {
				results = append(results, strings.TrimSpace(line[strings.LastIndex(line, "  "):]))
			}
		}
		// Which layer has a hit depends on when Redis's pushes arrive.
		pattern := "^" + strings.ReplaceAll(want, "hit", "(local|backend)") + "$"
		if got := strings.Join(outcomes, ", "); !regexp.MustCompile(pattern).MatchString(got) {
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
