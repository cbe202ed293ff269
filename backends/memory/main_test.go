package memory_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/backends/memory"
)

func TestMain(m *testing.M) {
	// Under js/wasm the runtime parks a goroutine of its own there.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("runtime.handleEvent"))
}

type (
	cache  = memory.Cache[string, int]
	config = memory.Config[string, int]
	event  = memory.Event[string, int]
)

var policies = map[string]memory.Policy{"adaptive": memory.Adaptive, "lru": memory.LRU, "fifo": memory.FIFO}

// eachPolicy runs a test in a synctest bubble for each policy.
func eachPolicy(t *testing.T, test func(*testing.T, memory.Policy)) {
	for name, policy := range policies {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, policy) })
		})
	}
}

func newCache(t *testing.T, cfg config) *cache {
	t.Helper()
	if cfg.MaxEntries == 0 && cfg.MaxWeight == 0 && strings.Contains(t.Name(), "/adaptive") {
		cfg.MaxEntries = 1000 // without a bound, the policy would not be used
	}
	c, err := memory.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func settle(t *testing.T, c *cache) {
	t.Helper()
	if err := c.Settle(t.Context()); err != nil {
		t.Fatal(err)
	}
}

// absent stands for no value, since tests store only positive ones.
const absent = -1

func found(value int, ok bool) int {
	if !ok {
		return absent
	}
	return value
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	if t.Helper(); got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// diary is a listener. Read it only once the cache has settled.
type diary []string

func (d *diary) note(e event) {
	*d = append(*d, fmt.Sprintf("%v %s %d>%d", e.Kind, e.Key, e.Old, e.New))
}

func (d *diary) expect(t *testing.T, want ...string) {
	if t.Helper(); !slices.Equal(*d, want) {
		t.Errorf("events: got %q, want %q", *d, want)
	}
	*d = nil
}
