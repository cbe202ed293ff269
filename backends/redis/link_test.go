package redis

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
)

// lossCounter is a listener for a link alone.
type lossCounter struct {
	backends.Listener
	losses int
}

func (c *lossCounter) Connected()    {}
func (c *lossCounter) Disconnected() { c.losses++ }

func TestALapsedLinkIsLostBeforeItsTimerHasRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var listener lossCounter
		l := &link{wake: make(chan struct{}, 1)}
		l.start(backends.Host{Listener: &listener, Logger: zap.NewNop()}, time.Second)
		defer l.close()
		l.confirm(0, time.Now(), time.Now().Add(time.Second))
		l.expiry.Stop() // as in a process that has been stopped
		time.Sleep(4 * time.Second)
		l.confirm(0, time.Now(), time.Now().Add(time.Second))
		if l.isUp() || listener.losses != 1 {
			t.Errorf("up %t, after %d losses", l.isUp(), listener.losses)
		}
	})
}

func TestOnlyLastingRefusalsAreBackedOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for err, want := range map[error]time.Duration{
			io.EOF: 0,
			errors.Join(errors.New("BUSY Redis is busy running a script"), rueidis.ErrNoCache): 0,
			rueidis.ErrNoCache:    noTrackingPause,
			&rueidis.RedisError{}: maxRefusalPause,
		} {
			var b backoff
			for range 10 {
				b.record(err)
			}
			if got := time.Until(b.until); got != want {
				t.Errorf("after %v the pause is %v, want %v", err, got, want)
			}
		}
	})
}
