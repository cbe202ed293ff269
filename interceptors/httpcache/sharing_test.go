package httpcache_test

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/keys"
)

func TestCredentialsShareOnlyByPermission(t *testing.T) {
	const bearer, cookie, named = "Authorization: Bearer a", "Cookie: id=a", "X-Session: a"
	for i, tc := range []struct {
		request, control string
		shared           bool
	}{
		{bearer, "", false}, {bearer, "max-age=600", false}, {bearer, "must-revalidate", false},
		{bearer, "public, max-age=600", true}, {bearer, "s-maxage=600", true}, {bearer, "max-age=600, must-revalidate", true},
		{cookie, "", false}, {cookie, "max-age=600", false}, {cookie, "max-age=600, must-revalidate", false},
		{cookie, "public", true}, {named, "", false}, {named, "s-maxage=600", true},
	} {
		(&env{T: t}).run(strconv.Itoa(i), func(e *env) {
			count := numbered("Cache-Control: " + tc.control)
			s := e.site(func(w http.ResponseWriter, r *http.Request) {
				clear(r.Header) // as inner authentication may
				count(w, r)
			}, httpcache.DefaultTTL(time.Hour), httpcache.CredentialHeaders("x-session"))
			equal(e.T, "from the user to anyone", s.get("/a", tc.request).body == s.get("/a").body, tc.shared)
			equal(e.T, "from anyone to the user", s.get("/b").body == s.get("/b", tc.request).body, tc.shared)
			equal(e.T, "between users", s.get("/c", tc.request).body == s.get("/c", tc.request+"b").body, tc.shared)
			s.get("/b").cached("hit")
		})
	}
}

func TestClientCertificateIsACredential(t *testing.T) {
	e := &env{T: t}
	cached, err := httpcache.Middleware(e.newCache(), name)
	e.check(err)
	handler := cached(numbered(fresh))
	for _, want := range []string{"1", "2"} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "https://example.test/", nil)
		r.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{{}}}
		handler.ServeHTTP(w, r)
		equal(t, "body", w.Body.String(), want)
	}
}

func TestSetCookieIsNeverReplayed(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			w.Header()["set-cookie"] = []string{"id=" + r.Header.Get("User")}
			if addLines(w.Header(), public, `ETag: "a"`); r.Header.Get("If-None-Match") != "" {
				w.WriteHeader(http.StatusNotModified)
				return
			}
			w.WriteHeader(http.StatusOK)
		})
		s.get("/", "User: a").has("Set-Cookie", "id=a")
		s.get("/", "User: b").cached("hit").has("Set-Cookie", "")
		s.get("/", "User: c", "Cache-Control: no-cache").says("").has("Set-Cookie", "id=c")
		s.get("/", "User: d").cached("hit").has("Set-Cookie", "")
	})
}

func TestConcurrentUsersGetTheirOwnResponses(t *testing.T) {
	everywhere(t, func(e *env) {
		for label, tc := range map[string]struct {
			user  string
			lines []string
		}{
			"private":     {"User", []string{fresh + ", private"}},
			"credentials": {"Authorization", []string{fresh}},
			"vary":        {"User", []string{public, "Vary: User"}},
			"no-cache":    {"User", []string{"Cache-Control: no-cache", `ETag: "a"`}},
			"session":     {"User", []string{fresh, "Set-Cookie: id=new"}},
		} {
			e.run(label, func(e *env) {
				g := newGate(e)
				s := e.site(func(w http.ResponseWriter, r *http.Request) {
					g.pass()
					addLines(w.Header(), tc.lines...)
					say(w, r.Header.Get(tc.user))
				})
				var replies [10]func() reply
				for i := range replies {
					replies[i] = s.begin("/", tc.user+": "+strconv.Itoa(i))
				}
				s.awaitArrivals(len(replies))
				g.open()
				for i, reply := range replies {
					reply().says(strconv.Itoa(i))
				}
				s.ran(len(replies))
			})
		}
	})
}

func TestOuterHeadersBelongToTheirRequest(t *testing.T) {
	outer := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			id := r.Header.Get("Id")
			addLines(w.Header(), "Request-Id: "+id, "Link: "+id, "Removed: "+id, "Cache-Control: "+r.URL.RawQuery)
			next.ServeHTTP(w, r)
			w.Header()["Own"][0] = "changed"
		})
	}
	s := (&env{T: t}).siteBehind(outer, func(w http.ResponseWriter, _ *http.Request) {
		addLines(w.Header(), "Link: inner", "Own: value")
		w.Header().Del("Removed")
		say(w, "body")
	}, httpcache.DefaultTTL(time.Hour))
	for _, id := range []string{"a", "b", "c"} {
		s.get("/", "Id: "+id).has("Request-Id", id).has("Link", id+", inner").has("Removed", "").has("Own", "value")
	}
	s.ran(1)
	s.get("/?private")
	s.get("/?private")
	s.ran(3)
}

func TestNotModifiedSharesItsFieldsOnlyByItsOwnPermission(t *testing.T) {
	const token = "X-Token: ann"
	for _, tc := range []struct {
		request        string
		lines          []string
		next, itsToken string
	}{
		{"Cookie: id=ann", []string{token}, "another's", ""},
		{"Authorization: Bearer ann", []string{token}, "another's", ""},
		{"Unrelated: 1", []string{token, "Set-Cookie: id=ann"}, "another's", ""},
		{"Cookie: id=ann", []string{token, public}, "body", "ann"},
		{"Unrelated: 1", []string{token}, "body", "ann"},
		{"Cookie: id=ann", nil, "body", ""},
	} {
		s := (&env{T: t}).site(script(step(200, "body", public, aged, tagged), step(304, "", tc.lines...), step(200, "another's")))
		s.get("/")
		own := s.get("/", tc.request).says("body").cached("fwd=stale; fwd-status=304")
		equal(t, "its own client has the token", own.header.Get("X-Token") != "", tc.lines != nil)
		s.get("/").says(tc.next).has("X-Token", tc.itsToken)
	}
}

func TestEveryPartOfAURLKeepsEntriesApart(t *testing.T) {
	for label, rewrite := range map[string]func(*url.URL){
		"host":     func(u *url.URL) { u.Host = "tenant.test" },
		"user":     func(u *url.URL) { u.User = url.User("ann") },
		"opaque":   func(u *url.URL) { u.Opaque = "other" },
		"escaping": func(u *url.URL) { u.RawPath = "/a%2Fb" },
	} {
		outer := func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get("Rewrite") != "" {
					rewrite(r.URL)
				}
				next.ServeHTTP(w, r)
			})
		}
		s := (&env{T: t}).siteBehind(outer, numbered(fresh))
		s.get("/a/b")
		equal(t, label, s.get("/a/b", "Rewrite: yes").body, "2")
	}
}

func TestUserKeyKeepsUsersApart(t *testing.T) {
	everywhere(t, func(e *env) {
		key := keys.Exact[string, httpcache.Responses]("profile")
		s := e.site(numbered(), httpcache.DefaultTTL(time.Hour), httpcache.UserKey(key, func(r *http.Request) (string, error) {
			if user, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
				return user, nil
			}
			return "", errors.New("no user")
		}))
		const ann, bob = "Authorization: Bearer ann", "Authorization: Bearer bob"
		for range 2 {
			s.get("/me", ann).says("1")
			s.get("/me", bob).says("2")
		}
		s.get("/me").says("3").cached("fwd=bypass")
		s.get("/me").says("4")
		s.purge(key.Entry("ann"))
		s.get("/me", ann).says("5")
		s.get("/me", bob).says("2")
	})
}

func TestWhichURLsShareAnEntry(t *testing.T) {
	merging := options{httpcache.SortQuery(), httpcache.IgnoreParams("ref", "utm_*")}
	constant := options{httpcache.Key(keys.Exact[int, httpcache.Responses]("one"), func(*http.Request) (int, error) { return 1, nil })}
	for _, tc := range []struct {
		a, b, lineB string
		opts        options
		same        bool
	}{
		{"/x?a=1&b=2", "/x?b=2&a=1", "", nil, false},
		{"/x?a=1&b=2", "/x?b=2&a=1", "", merging, true},
		{"/x?a=1&a=2", "/x?a=2&a=1", "", merging, false},
		{"/x?a=1&%61=2", "/x?%61=2&a=1", "", merging, false},
		{"/x?a=1", "/x?utm_source=z&a=1&ref", "", merging, true},
		{"/x?a=1", "/x?a=1&referrer=z", "", merging, false},
		{"/x?a=1", "/x?a=1&ref=z;a=2", "", merging, false},
		{"/x?a=%zz", "/x?a=%yy", "", merging, false},
		{"/a/b", "/a%2Fb", "", nil, false},
		{"/a%2Fb", "/a%252Fb", "", nil, false},
		{"/x?a", "/x%3Fa", "", nil, false},
		{"/x", "/x?", "", nil, false},
		{"/x", "/X", "", nil, false},
		{"/x", "/x", "Host: other.test", nil, false},
		{"/x", "/x", "Host: example.test:443", nil, false},
		{"/x", "/x", "X-Forwarded-Proto: https", nil, false},
		{"/x", "/x", "X-Forwarded-Host: other.test", nil, false},
		{"/x", "/x", "Forwarded: for=_a;proto=https", nil, false},
		{"/x", "/x", "Forwarded: for=_a", nil, true},
		{"/x", "/x", "Rewrite: /y", nil, false},
		{"/x", "/y", "Rewrite: /x", nil, false},
		{"/x", "/x", "Secure: yes", nil, false},
		{"/x", "/x", "", constant, true},
		{"/x", "/y", "", constant, false},
		{"/x", "/x", "Host: other.test", constant, false},
	} {
		outer := func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if path := r.Header.Get("Rewrite"); path != "" {
					r.URL.Path = path
				}
				if r.Header.Get("Secure") != "" {
					r.TLS = &tls.ConnectionState{}
				}
				next.ServeHTTP(w, r)
			})
		}
		s := (&env{T: t}).siteBehind(outer, numbered(fresh), tc.opts...)
		s.get(tc.a)
		equal(t, tc.a+" and "+tc.b+" "+tc.lineB, s.get(tc.b, cmp.Or(tc.lineB, "Unrelated: 1")).body == "1", tc.same)
		s.get(tc.a).says("1")
	}
}
