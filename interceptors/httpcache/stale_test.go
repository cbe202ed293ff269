package httpcache_test

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// expiring gives a request a deadline that passes when the test says so.
func expiring(expire *atomic.Pointer[context.CancelFunc]) wrapper {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			ctx, cancel := context.WithCancel(r.Context())
			defer cancel()
			expire.Store(&cancel)
			next.ServeHTTP(w, r.WithContext(ctx))
		})
	}
}

func TestStaleIfErrorOutlastsTheRequestsContext(t *testing.T) {
	everywhere(t, func(e *env) {
		for label, opts := range map[string]options{"plain": nil, "keyed": {byArtist()}} {
			for how, answer := range map[string]http.HandlerFunc{"504": step(504, "late"), "nothing": func(http.ResponseWriter, *http.Request) {}} {
				e.run(label+"/"+how, func(e *env) {
					var expire atomic.Pointer[context.CancelFunc]
					s := e.siteBehind(expiring(&expire), script(step(200, "old", staleIfError, aged), func(w http.ResponseWriter, r *http.Request) {
						(*expire.Load())()
						answer(w, r)
					}), opts...)
					for range 3 {
						s.get("/7").says("old")
					}
				})
			}
		}
	})
}

func TestWaiterWhoseContextEndsGetsTheOldResponse(t *testing.T) {
	everywhere(t, func(e *env) {
		var expire atomic.Pointer[context.CancelFunc]
		g := newGate(e)
		s := e.siteBehind(expiring(&expire), script(step(200, "old", staleIfError), func(w http.ResponseWriter, r *http.Request) {
			g.pass()
			step(200, "new", fresh)(w, r)
		}))
		s.get("/")
		const tooOld = "Cache-Control: min-fresh=700"
		slow := s.begin("/", tooOld)
		g.await()
		ofSlow := expire.Load()
		waiter := s.begin("/", tooOld)
		e.eventually("the waiter arrives", func() bool { return expire.Load() != ofSlow })
		(*expire.Load())()
		waiter().says("old")
		g.open()
		slow().says("new")
	})
}

// failing stores a response of this age, and then fails once g lets it.
func failing(g *gate, age string) http.HandlerFunc {
	return script(step(200, "old", staleIfError, age), func(w http.ResponseWriter, r *http.Request) {
		g.pass()
		step(503, "error")(w, r)
	})
}

func TestStaleIfErrorCoversRequestsThatRunBesideALoad(t *testing.T) {
	everywhere(t, func(e *env) {
		g := newGate(e)
		s := e.site(failing(g, aged))
		s.get("/")
		slow := s.begin("/")
		g.await()
		s.get("/").says("old")
		s.do(http.MethodHead, "/").says("")
		g.open()
		slow().says("old")
	})
}

func TestStaleIfErrorCoversARequestAfterMaxWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, g := &env{T: t}, newGate(t)
		handler := e.handler(failing(g, "Age: 0"))
		e.record(handler, http.MethodGet)
		time.Sleep(700 * time.Second)
		go func() { e.record(handler, http.MethodGet).says("old") }()
		g.await()
		e.record(handler, http.MethodGet).says("old")
		g.open()
		synctest.Wait()
	})
}
