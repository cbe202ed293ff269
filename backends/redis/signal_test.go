package redis_test

import (
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestASignalThatIsNotUnderstoodCoversMore(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	p := connect(t, s.URL())
	for family, signal := range map[string]string{"a": "new kind|a|1|", "b": "match|b|1|new syntax"} {
		do(t, s, "SET", "app:~1:sig:{1}another|"+signal, "")
		p.AwaitInvalidated(t, backends.Scope{Family: family})
	}
	before := p.Heard()
	do(t, s, "SET", "app:~1:sig:garbage", "")
	awaitLoss(t, p, before)
	p.AwaitConnected(t)
}
