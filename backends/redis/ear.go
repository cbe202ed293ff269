package redis

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// ear is a connection that does nothing but hear one master's signals. A connection has one tracking mode,
// and on its own it is never stuck behind a large value.
type ear struct {
	client rueidis.Client
	// retired says that the end of the connection is no news.
	retired atomic.Bool
}

// followMasters gives ears a key for each master and no other.
func (b *Backend) followMasters(ears map[string]*ear, masters map[string]*node) {
	first := len(ears) == 0
	for addr, e := range ears {
		if masters[addr] == nil {
			b.link.lose(errNewMasters)
			b.retire(e)
			delete(ears, addr)
		}
	}
	for addr := range masters {
		if ears[addr] == nil {
			if !first {
				b.link.lose(errNewMasters)
			}
			ears[addr] = &ear{}
		}
	}
}

// checkEars pings every master on its ear. An answer comes after all signals that were sent before the
// ping, so the time it returns is one up to which everything was heard.
func (b *Backend) checkEars(ears map[string]*ear) (time.Time, error) {
	err := forEach(ears, b.listen)
	heardAt := time.Now()
	if err == nil {
		err = forEach(ears, func(_ string, e *ear) error {
			return b.do(e.client, e.client.B().Ping().Build()).NonRedisError()
		})
	}
	// A slow answer is for the link's expiry to judge, and rueidis drops a connection that stays silent.
	if err != nil && !errors.Is(err, context.DeadlineExceeded) {
		b.link.lose(b.redact(err))
	}
	return heardAt, err
}

// listen connects e to a master, if it has not been yet, and gives that master the scripts.
func (b *Backend) listen(addr string, e *ear) error {
	if e.client != nil {
		return nil
	}
	o := b.client
	o.InitAddress, o.ForceSingleClient = []string{addr}, true
	o.Sentinel, o.Standalone = rueidis.SentinelOption{}, rueidis.StandaloneOption{}
	o.ClientTrackingOptions = []string{"BCAST", "PREFIX", b.names.signals}
	o.OnInvalidations = pushes(b.onSignal, func() {
		if !e.retired.Load() {
			b.link.lose(errReset)
		}
	})
	client, err := newClient(o)
	if err != nil {
		return err
	}
	e.client = client
	var loads []rueidis.Completed
	for _, s := range b.scripts.all {
		loads = append(loads, client.B().ScriptLoad().Script(s.source).Build())
	}
	b.doAll(client, loads...) // a failure only costs the first use of each a round trip
	return nil
}

func (b *Backend) retire(e *ear) {
	e.retired.Store(true)
	if e.client != nil {
		b.workers.Go(e.client.Close)
	}
}
