package soak

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// plainCache is what everybody writes first: get, load, set; and delete to invalidate.
type plainCache struct {
	server *redistest.Server
	source *source
}

func (c plainCache) read(ctx context.Context, r Request) Answer {
	value, err := c.get(ctx, r.Entries[0])
	return newAnswer(ctx, map[entryID]row{r.Entries[0]: value}, err)
}

func (c plainCache) get(ctx context.Context, e entryID) (r row, err error) {
	if stored, err := c.server.Do("GET", e.String()).AsBytes(); err == nil {
		return r, json.Unmarshal(stored, &r)
	}
	loaded, err := c.source.load(ctx, e)
	if err != nil {
		return r, err
	}
	encoded, err := json.Marshal(loaded[0])
	if err != nil {
		return r, err
	}
	return loaded[0], c.server.Do("SET", e.String(), string(encoded)).Error()
}

func (c plainCache) invalidate(_ context.Context, targets []target) error {
	del := []string{"DEL"}
	for _, t := range targets {
		for _, e := range t.entries() {
			del = append(del, e.String())
		}
	}
	return c.server.Do(del...).Error()
}

func TestAPlainCacheIsCaughtEvenWithoutFaults(t *testing.T) {
	t.Parallel()
	// The third is judged as leniently as a process with L1.
	src := newSource(t, false, false, true)
	c := plainCache{redistest.Start(t), src}
	var v *verdict
	var illegal []string
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); {
		_, stop := startWork(t, src, []subject{c, c, c})
		time.Sleep(2 * stalenessBound)
		stop()
		v = check(src.history)
		_, illegal = linearize(src.history)
		if v.violations[ownCache] != nil && v.violations[atOnce] != nil && v.violations[withinBound] != nil && illegal != nil {
			t.Logf("%v\nporcupine finds no legal order for %d pairs of entry and instance", v, len(illegal))
			if v.violations[rightValue] != nil || v.violations[notFailed] != nil {
				t.Error("it is blamed for more than its late fills:", v.violations[rightValue], v.violations[notFailed])
			}
			return
		}
	}
	t.Errorf("a rule, or porcupine, never caught it: %v\nporcupine: %v", v, illegal)
}
