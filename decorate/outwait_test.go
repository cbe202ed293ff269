package decorate_test

import (
	"testing"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestWithL1OffACallThatGetsNoTokenSharesOnlyALaterLoad(t *testing.T) {
	for name, withhold := range map[string]func(*env, *process){
		"own invalidation pending": func(e *env, p *process) { p.postpone(e.entry(x)) },
		"Redis out of memory":      func(e *env, _ *process) { succeed(e.t, e.server.Do("CONFIG", "SET", "maxmemory", "1").Error()) },
	} {
		runIn(t, name, redisOnly, stringPlan, func(t *testing.T, e *env) {
			e.server = redistest.Start(t)
			e.url = e.server.URL()
			p, other := e.start(), e.start()
			p.backend.deafen() // a push may come at any time, so nothing may depend on it
			withhold(e, p)
			old, oldGate := p.beginLoad(x)
			e.source.become(v2)
			other.invalidate(e.entry(x))

			later := p.joinAll(x, 5)
			oldGate.open()
			old.returns(v1)
			for _, c := range later {
				c.returns(v2)
			}
		})
	}
}
