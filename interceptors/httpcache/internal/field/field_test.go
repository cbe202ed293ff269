package field_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/field"
)

func TestParseControl(t *testing.T) {
	given := func(d time.Duration) field.Seconds { return field.Seconds{Value: d, Given: true} }
	minute := given(time.Minute)
	for line, want := range map[string]field.Control{
		`Public ,, MAX-AGE="060"`:           {Public: true, MaxAge: minute},
		`max-age=600, max-age=60`:           {MaxAge: minute},
		`max-age=-1, s-maxage`:              {MaxAge: given(0), SMaxAge: given(0)},
		`max-age=99999999999999999999999`:   {MaxAge: given(field.Forever)},
		`max-age=2147483647`:                {MaxAge: given(field.Forever - time.Second)},
		`x="a\", public, b", max-age=60`:    {MaxAge: minute},
		`max-age=60, x="open, private`:      {MaxAge: minute, NoStore: true},
		`public, max-age=60; private`:       {Public: true, MaxAge: given(0), NoStore: true},
		`private="A, B", no-cache="Cookie"`: {Private: true, NoCache: true},
		`max-stale`:                         {MaxStale: given(field.Forever)},
		`public=no`:                         {},
	} {
		if got := field.ParseControl([]string{line}); got != want {
			t.Errorf("%s: got %+v", line, got)
		}
	}
}

func TestAge(t *testing.T) {
	for line, want := range map[string]time.Duration{"7": 7 * time.Second, "7, 9": 7 * time.Second, "-7": 0, "7.0": 0, "": 0} {
		if got := field.Age([]string{line}); got != want {
			t.Errorf("%q: got %v", line, got)
		}
	}
}

func TestParseVary(t *testing.T) {
	if names, ok := field.ParseVary([]string{"b, a", ", B"}); !ok || !slices.Equal(names, []string{"A", "B"}) {
		t.Errorf("got %v, %v", names, ok)
	}
	for _, line := range []string{"a, *", "Cookie Origin", `"Cookie"`} {
		if _, ok := field.ParseVary([]string{line}); ok {
			t.Errorf("%q was accepted", line)
		}
	}
}

func TestSelect(t *testing.T) {
	names := []string{"A", "Accept-Language", "B"}
	for _, tc := range []struct {
		x, y http.Header
		same bool
	}{
		{http.Header{"A": {"1", "2"}}, http.Header{"A": {"1, 2"}, "C": {"3"}}, true},
		{http.Header{"Accept-Language": {"en,de"}}, http.Header{"Accept-Language": {"EN , de"}}, true},
		{http.Header{"Accept-Language": {"en,de"}}, http.Header{"Accept-Language": {"de,en"}}, false},
		{http.Header{"A": {"x"}}, http.Header{"A": {"X"}}, false},
		{http.Header{"A": {"x"}}, http.Header{"B": {"x"}}, false},
		{http.Header{"A": {""}}, http.Header{}, false},
	} {
		if same := field.Select(tc.x, names) == field.Select(tc.y, names); same != tc.same {
			t.Errorf("%v and %v: same is %v", tc.x, tc.y, same)
		}
	}
}

func TestListsTag(t *testing.T) {
	for line, want := range map[string]bool{`"a,b"`: true, `"x", W/"a,b"`: true, `*`: true, `"a", "b"`: false} {
		if got := field.ListsTag([]string{line}, `"a,b"`); got != want {
			t.Errorf("%s: got %v", line, got)
		}
	}
}
