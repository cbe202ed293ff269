package field_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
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
		`max-age=60, x="open, private`:      {MaxAge: minute, Garbled: true},
		`public, max-age=60; private`:       {Public: true, MaxAge: given(0), Garbled: true},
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
		if same := field.Select(tc.x, names, "") == field.Select(tc.y, names, ""); same != tc.same {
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

func TestExpires(t *testing.T) {
	want := time.Date(2050, time.August, 8, 2, 1, 18, 0, time.UTC)
	for line, valid := range map[string]bool{
		"Mon, 08 Aug 2050 02:01:18 GMT": true, "mON, 08 AUG 2050 02:01:18 gmt": true, "Thu, 08 Aug 2050 02:01:18 GMT": true,
		"Monday, 08-Aug-50 02:01:18 GMT": true, "Mon Aug  8 02:01:18 2050": true, "Mon Aug 08 02:01:18 2050": true,
		"0": false, "": false, "Mon, 08 Aug 2050 2:01:18 GMT": false, "Mon, 8 Aug 2050 02:01:18 GMT": false,
		"Mon, 08  Aug  2050 02:01:18 GMT": false, "Mon, 08 Aug 2050 02:01:18.5 GMT": false, "Mon, 08 Aug 50 02:01:18 GMT": false,
		"Mon, 08 Aug 2050 02:01:18 UTC": false, "Monday, 08-Aug-50 02:01:18 EST": false, "Mon 08 Aug 2050 02:01:18 GMT": false,
	} {
		if got, ok := field.Expires([]string{line}); ok != valid || ok && !got.Equal(want) {
			t.Errorf("%q: got %v, %v", line, got, ok)
		}
	}
	if _, ok := field.Expires(slices.Repeat([]string{want.Format(http.TimeFormat)}, 2)); ok {
		t.Error("two lines were accepted")
	}
}

func TestParseTargeted(t *testing.T) {
	minute, zero := field.Seconds{Value: time.Minute, Given: true}, field.Seconds{Given: true}
	for line, want := range map[string]field.Control{
		`max-age=60,public`:                           {MaxAge: minute, Public: true},
		`max-age=1, max-age=60;x=1`:                   {MaxAge: minute},
		`x=(a "b, no-cache" 1.5);y, z=:YQ==:`:         {},
		`no-store=?0, public=?1, private="A"`:         {Public: true, Private: true},
		`max-age="60", s-maxage=1.5, must-revalidate`: {MaxAge: zero, SMaxAge: zero, MustRevalidate: true},
		`max-age=60; private`:                         {MaxAge: minute, Garbled: true},
	} {
		if got, ok := field.ParseTargeted([]string{line}); !ok || got != want {
			t.Errorf("%s: got %+v, %v", line, got, ok)
		}
	}
	for _, line := range []string{"", "max-age=60,", "Max-Age=60", "max-age = 60", "max-age=60, &&", `x="open`, "a b"} {
		if _, ok := field.ParseTargeted([]string{line}); ok {
			t.Errorf("%q was accepted", line)
		}
	}
}

func TestAcceptsCoding(t *testing.T) {
	for line, want := range map[string][2]bool{ // gzip and identity
		"": {false, true}, "br, GZip": {true, true}, "gzip ; q=0.001": {true, true}, "gzip;q=0.0": {false, true}, "gzip;q=x": {false, true},
		"*": {true, true}, "*, gzip;q=0": {false, true}, "gzip, *;q=0": {true, false}, "identity, *;q=0": {false, true}, "notgzip": {false, true},
	} {
		if got := [2]bool{field.AcceptsCoding([]string{line}, "gzip"), field.AcceptsCoding([]string{line}, field.Identity)}; got != want {
			t.Errorf("%q: got %v", line, got)
		}
	}
}
