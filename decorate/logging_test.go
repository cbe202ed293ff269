package decorate_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func TestNoLogLineHoldsAnArgumentOrAResult(t *testing.T) {
	const secret = "hunter2"
	e := newEnv(t, redisOnly, stringPlan)
	proxy := e.proxied()
	p := e.open()
	family := func(name string, opts ...decorate.FamilyOption) *counted[string, string] {
		return counting(t, define(p, keys.Exact[string, string](name), opts...), identity)
	}
	logs := func(message string, provoke func()) {
		t.Helper()
		provoke()
		equal(t, "there is a line with "+message, strings.Contains(e.warnings(), message), true)
		for _, line := range e.logs.TakeAll() {
			if text := fmt.Sprint(line.Message, line.ContextMap()); strings.Contains(text, secret) {
				t.Errorf("a line holds the secret: %s", text)
			}
		}
	}
	marshal := func(s string) ([]byte, error) { return []byte(s), nil }
	unmarshal := func(b []byte) (string, error) { return "", errors.New(string(b)) }
	plain := family("plain")

	logs("not stored", func() { family("small", decorate.MaxValueSize(1)).loads(secret) })
	logs("not stored", func() {
		family("fails", decorate.Codec("c", func(s string) ([]byte, error) { return nil, errors.New(s) }, unmarshal)).loads(secret)
	})
	logs("not stored", func() {
		family("panics", decorate.Codec("c", func(s string) ([]byte, error) { panic(s) }, unmarshal)).loads(secret)
	})
	logs("corrupt", func() {
		f := family("unreadable", decorate.Codec("c", marshal, unmarshal))
		f.loads(secret)
		f.loads(secret)
	})
	logs("corrupt", func() {
		e.byHand("RPUSH", "plain:{"+secret+"}", secret)
		plain.loads(secret)
	})
	proxy.Cut()
	logs("backend failed", func() { plain.loads(secret) })
	logs("will be replayed", func() { failWith(t, plain.Set(t.Context(), secret, secret), decorate.ErrPending) })
}

func TestRepeatedWarningIsLoggedOnlyAFewTimes(t *testing.T) {
	e := newEnv(t, memoryOnly, stringPlan)
	f := counting(t, define(e.open(), keys.Exact[string, string]("small"), decorate.MaxValueSize(1)), identity)
	for range 200 {
		f.loads("too large")
	}
	// The sampler runs on real time, so a second period may begin.
	if n := e.logs.Len(); n < 10 || n > 20 {
		t.Fatalf("there are %d lines; want ten for each period", n)
	}
	equal(t, "the family", e.logs.All()[0].ContextMap()["family"], "small")
}

func TestHealthyCacheWarnsOfNothing(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		abandoned, _ := p.beginLoad(x)
		abandoned.cancel()
		_, _ = abandoned.result()
		p.loads(x, v1)
		e.clock.advance(ttl)
		p.loads(x, v1)
		p.set(x, v2)
		p.invalidate(e.all)
		succeed(t, p.Shutdown(t.Context()))
		equal(t, "warnings", e.warnings(), "")
	})
}
