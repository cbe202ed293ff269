package httpcache_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

func TestUsualCredentialsNeedNoOption(t *testing.T) {
	for _, key := range []string{"X-Api-Key", "Api-Key", "X-Auth-Token", "Proxy-Authorization", "X-Forwarded-Client-Cert", "Grpc-Metadata-Authorization"} {
		s := (&env{T: t}).site(numbered(), httpcache.DefaultTTL(time.Hour))
		s.get("/", key+": ann").says("1")
		s.get("/", key+": bob").says("2")
		s.get("/").says("3")
		s.get("/", key+": ann").says("4")
	}
}

func TestIgnoredCookiesAreNoCredentials(t *testing.T) {
	var outerSaw atomic.Value
	outer := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			next.ServeHTTP(w, r)
			outerSaw.Store(r.Header.Get("Cookie") + " " + r.Pattern)
		})
	}
	s := (&env{T: t}).siteBehind(outer, func(w http.ResponseWriter, r *http.Request) {
		step(200, strings.Join(r.Header["Cookie"], "|"), fresh, "Vary: Cookie")(w, r)
	}, httpcache.IgnoreCookies("_ga*"), httpcache.IgnoreCookies("consent"))
	s.get("/", "Cookie: _ga=1; consent=yes").says("")
	equal(t, "outer middleware sees", outerSaw.Load(), any("_ga=1; consent=yes /"))
	s.get("/").cached("hit")
	s.get("/", "Cookie: _ga_X=2;", "Cookie: consent").cached("hit")
	for cookies, rest := range map[string]string{
		`_ga=1; id="a b"; x=\`: `id="a b"; x=\`, "consent2=1": "consent2=1", "_GA=1": "_GA=1", "id=_ga; _ga=1": "id=_ga", "nameless": "nameless",
	} {
		s.get("/", "Cookie: "+cookies).says(rest).cached("fwd=vary-miss")
	}
	s.do(http.MethodPost, "/", "Cookie: _ga=1; id=2").says("id=2")
}

func TestTargetedControl(t *testing.T) {
	const cdn, own, browser = "CDN-Cache-Control: ", "Own-Control: ", "Cache-Control: "
	for label, tc := range map[string]struct {
		lines  []string
		reused bool
	}{
		"outlasts-the-browser":  {[]string{cdn + "max-age=6000", fresh, aged}, true},
		"overrides-no-store":    {[]string{cdn + "max-age=600", browser + "no-store", "Pragma: no-cache"}, true},
		"overrides-expires":     {[]string{cdn + "must-revalidate", dated("Expires", time.Hour)}, false},
		"forbids":               {[]string{cdn + "no-store", fresh}, false},
		"first-named-wins":      {[]string{own + "private", cdn + "max-age=600"}, false},
		"invalid-falls-through": {[]string{own + "&", cdn + "max-age=600"}, true},
		"invalid-falls-back":    {[]string{cdn + "MAX-AGE=0", fresh}, true},
		"invalid-but-private":   {[]string{cdn + "Private", fresh}, false},
		"empty":                 {[]string{cdn, fresh}, true},
		"absent":                {[]string{fresh}, true},
		"not-named":             {[]string{"Other-Cache-Control: max-age=600"}, false},
		"inner-sessions":        {[]string{cdn + "public, max-age=600", browser + `no-cache="Set-Cookie"`, "Set-Cookie: a=b"}, false},
		"sets-a-cookie":         {[]string{cdn + "max-age=600", public, "Set-Cookie: a=b"}, false},
	} {
		s := (&env{T: t}).site(numbered(tc.lines...), httpcache.TargetedControl("own-control", "CDN-Cache-Control"))
		first, second := s.get("/"), s.get("/")
		equal(t, label, second.body == "1", tc.reused)
		second.has("Cache-Control", first.header.Get("Cache-Control"))
	}
	for _, outer := range []wrapper{adding(browser + "private"), announcing(browser + "no-store")} {
		page := numbered(cdn + "public, max-age=600")
		s := (&env{T: t}).siteBehind(outer, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "max-age=60")
			page(w, r)
		}, httpcache.TargetedControl("CDN-Cache-Control"))
		s.get("/")
		s.get("/").says("2")
	}
}

func TestCredentialHeadersTakeAPrefix(t *testing.T) {
	s := (&env{T: t}).site(numbered(fresh), httpcache.CredentialHeaders("x-auth-*"))
	s.get("/", "X-Auth-User: ann").says("1")
	s.get("/", "X-Auth-User: bob").says("2")
	s.get("/", "X-Author: ann").says("3")
	s.get("/").says("3")
}

func TestDefaultResponseWithoutVaryHidesNoVariant(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			if language := r.Header.Get("Accept-Language"); language != "" {
				step(200, language, fresh, "Vary: Accept-Language")(w, r)
				return
			}
			step(200, "default", fresh)(w, r)
		})
		for range 2 {
			s.get("/", "Accept-Language: de").says("de")
			s.get("/").says("default")
			s.get("/", "Accept-Language: fr").says("fr")
		}
		s.ran(3)
	})
}

var browserCodings = []string{
	"gzip, deflate, br, zstd", "gzip, deflate, br", "gzip, deflate", "GZIP", "br;q=1.0, gzip;q=0.8, *;q=0.1", "deflate, gzip;q=1.0, identity;q=0.5",
}

func TestStoredCodingServesWhoeverAcceptsIt(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			addLines(w.Header(), fresh, "Vary: Accept-Encoding, User")
			if accepted := strings.ToLower(r.Header.Get("Accept-Encoding")); r.URL.Path == "/large" && strings.Contains(accepted, "gzip") && accepted != "gzip;q=0" {
				addLines(w.Header(), "Content-Encoding: gzip")
			}
			say(w, r.Header.Get("User"))
		})
		s.get("/large").has("Content-Encoding", "") // it must not keep browsers from compression
		for _, codings := range append(browserCodings, "*") {
			s.get("/large", "Accept-Encoding: "+codings).has("Content-Encoding", "gzip")
			s.get("/small", "Accept-Encoding: "+codings).has("Content-Encoding", "")
		}
		s.get("/small").cached("hit")
		s.ran(3)
		for _, codings := range []string{"gzip;q=0", "br", "identity"} {
			s.get("/large", "Accept-Encoding: "+codings).has("Content-Encoding", "")
		}
		s.get("/large", "Accept-Encoding: gzip", "User: ann").says("ann")
		s.get("/small", "Accept-Encoding: gzip, identity;q=0").cached("fwd=vary-miss; stored")
	})
}

func TestOuterCompressorNeedsOneVariant(t *testing.T) {
	for _, outer := range []wrapper{announcing("Vary: Accept-Encoding"), adding("Vary: Accept-Encoding")} {
		s := (&env{T: t}).siteBehind(outer, numbered(fresh))
		s.get("/")
		for _, codings := range browserCodings {
			s.get("/", "Accept-Encoding: "+codings).says("1")
		}
	}
}

func TestRequestOfUnknownLengthIsCachedIfItHasNoBody(t *testing.T) {
	e := &env{T: t}
	handler := e.handler(func(w http.ResponseWriter, r *http.Request) {
		addLines(w.Header(), fresh)
		say(w, "got ")
		_, _ = io.Copy(w, r.Body)
	})
	for _, tc := range []struct{ body, status string }{{"ann", "fwd=bypass"}, {"", "fwd=uri-miss; stored"}, {"", "hit"}, {"bob", "fwd=bypass"}} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", strings.NewReader(tc.body))
		r.Proto, r.ProtoMajor, r.ProtoMinor, r.ContentLength = "HTTP/3.0", 3, 0, -1
		handler.ServeHTTP(w, r)
		reply{t: t, status: w.Code, header: w.Header(), body: w.Body.String()}.says("got " + tc.body).cached(tc.status)
	}
}

func TestOfferOfHTTP2IsNoBypass(t *testing.T) {
	s := (&env{T: t}).site(numbered(fresh))
	h2c := []string{"Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk"}
	s.get("/", h2c...).says("1")
	s.get("/", h2c...).cached("hit")
	s.get("/", "Connection: Upgrade", "Upgrade: h2c, websocket").cached("fwd=bypass")
}

func content(body string, lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		addLines(w.Header(), append([]string{tagged}, lines...)...)
		http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader(body))
	}
}

// withoutBody are the requests that content("0123456789") answers without its whole body.
var withoutBody = map[string]struct {
	method, line string
	status       int
	body         string
}{
	"etag":  {http.MethodGet, `If-None-Match: "a"`, 304, ""},
	"date":  {http.MethodGet, dated("If-Modified-Since", 0), 304, ""},
	"head":  {http.MethodHead, "X: 1", 200, ""},
	"range": {http.MethodGet, "Range: bytes=2-3", 206, "23"},
}

func TestColdPageIsFilled(t *testing.T) {
	everywhere(t, func(e *env) {
		for label, tc := range withoutBody {
			e.run(label, func(e *env) {
				s := e.site(content("0123456789", fresh))
				s.do(tc.method, "/", tc.line).is(tc.status, tc.body)
				e.eventually("it is filled", func() bool { return s.get("/", "Cache-Control: only-if-cached").status == http.StatusOK })
				s.do(tc.method, "/", tc.line).is(tc.status, tc.body)
				s.get("/").says("0123456789")
				s.ran(2)
			})
		}
	})
}

func TestColdPageIsFilledWithoutAServer(t *testing.T) {
	for label, tc := range withoutBody {
		(&env{T: t}).run(label, func(e *env) {
			runs := 0
			handler := e.handler(func(w http.ResponseWriter, r *http.Request) {
				runs++
				content("0123456789", fresh)(w, r)
			})
			for range 5 {
				e.record(handler, tc.method, tc.line).is(tc.status, tc.body)
			}
			e.record(handler, http.MethodGet).says("0123456789")
			equal(e.T, "runs", runs, 2)
		})
	}
}

func TestHandlerForHeadDoesNotFill(t *testing.T) {
	e := &env{T: t}
	cached, err := httpcache.Middleware(e.newCache(), name)
	e.check(err)
	mux := http.NewServeMux()
	mux.Handle("HEAD /", cached(step(200, "", fresh)))
	mux.Handle("GET /", cached(step(200, "body", fresh)))
	for range 3 {
		e.record(mux, http.MethodHead).says("")
	}
	e.record(mux, http.MethodGet).says("body")
}

func TestWhatIsNotFilled(t *testing.T) {
	small := options{httpcache.MaxBodySize(5)}
	for label, tc := range map[string]struct {
		request, line string
		opts          options
		fills         int
	}{
		"private":         {"etag", "Cache-Control: private, max-age=600", nil, 0},
		"no-lifetime":     {"etag", "Cache-Control: no-cache", nil, 0},
		"large-range":     {"range", fresh, small, 0},
		"large-head":      {"head", fresh, small, 0},
		"disabled":        {"etag", fresh, options{httpcache.FamilyOptions(decorate.Disabled())}, 0},
		"found-too-large": {"etag", fresh, small, 2}, // once a minute
	} {
		t.Run(label, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e, request := &env{T: t}, withoutBody[tc.request]
				var runs atomic.Int64
				server := &http.Server{Handler: e.handler(func(w http.ResponseWriter, r *http.Request) {
					runs.Add(1)
					content("0123456789", tc.line)(w, r)
				}, tc.opts...)}
				for range 10 {
					e.record(servedBy(server), request.method, request.line).is(request.status, request.body)
					time.Sleep(10 * time.Second)
				}
				equal(t, "fills", int(runs.Load())-10, tc.fills)
			})
		})
	}
}

// servedBy calls a server's handler as the server would.
func servedBy(server *http.Server) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		server.Handler.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), http.ServerContextKey, server)))
	})
}

func TestPublicResponseHandsOnNoCredential(t *testing.T) {
	for label, tc := range map[string]struct {
		lines []string
		body  string
		runs  int
	}{
		"token":          {[]string{"X-Auth-Token: ann"}, "page", 2},
		"gateway-cookie": {[]string{"Grpc-Metadata-Set-Cookie: id=ann"}, "page", 2},
		"varies-on-it":   {[]string{"X-Api-Key: ann", "Vary: X-Api-Key"}, "page", 1},
		"escaped-cookie": {[]string{"Set-Cookie: csrf=abcdef%2Bghijkl%3D"}, "abcdef+ghijkl=", 2},
		"signed-cookie":  {[]string{"Set-Cookie: csrf=0123456789abcdef.signature"}, "0123456789abcdef", 2},
	} {
		(&env{T: t}).run(label, func(e *env) {
			s := e.site(step(200, tc.body, append(tc.lines, public)...))
			s.get("/")
			s.get("/")
			s.ran(tc.runs)
		})
	}
}

// The server removes an upload's temporary files only if its own request has the form.
func TestUploadBesideAnIgnoredCookieIsCleanedUp(t *testing.T) {
	e := &env{T: t}
	handler := e.handler(func(_ http.ResponseWriter, r *http.Request) { e.check(r.ParseMultipartForm(0)) }, httpcache.IgnoreCookies("_ga"))
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader("--b--\r\n"))
	addLines(r.Header, "Cookie: _ga=1", "Content-Type: multipart/form-data; boundary=b")
	handler.ServeHTTP(httptest.NewRecorder(), r)
	equal(t, "the request has the form", r.MultipartForm != nil, true)
}

func TestPurgeDuringAFillIsFinal(t *testing.T) {
	everywhere(t, func(e *env) {
		for label, opts := range map[string]options{"plain": nil, "keyed": {byArtist()}} {
			e.run(label, func(e *env) {
				g, ended := newGate(e), make(chan struct{})
				s := e.siteBehind(flushing, script(content("old", fresh), func(w http.ResponseWriter, r *http.Request) {
					defer close(ended)
					g.pass()
					content("old", fresh)(w, r)
				}, content("new", fresh)), opts...)
				purger := s
				if e.localOff {
					purger = e.site(numbered(), opts...)
				}
				s.do(http.MethodHead, "/7")
				g.await()
				purger.purge(httpcache.Path(name, host, "/7"))
				later := s.begin("/7")
				g.open()
				later().says("new")
				<-ended
				s.get("/7").says("new")
			})
		}
	})
}
