package redis

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// signalConn is a connection that only receives one master's signals. It is separate because a connection has a single
// tracking mode, and so that a signal never waits behind a large value.
type signalConn struct {
	client rueidis.Client
	// retired says that the connection is being closed on purpose, so its end does not take the link down.
	retired atomic.Bool
}

// followMasters adds and removes signal connections until there is one for each master.
func (b *Backend) followMasters(signalConns map[string]*signalConn, masters map[string]*node) {
	first := len(signalConns) == 0
	for addr, sc := range signalConns {
		if masters[addr] == nil {
			b.link.lose(errNewMasters)
			b.retire(sc)
			delete(signalConns, addr)
		}
	}
	for addr := range masters {
		if signalConns[addr] == nil {
			if !first {
				b.link.lose(errNewMasters)
			}
			signalConns[addr] = &signalConn{}
		}
	}
}

// pingSignalConns pings every master on its signal connection. The answer arrives after all signals that were sent
// before the ping, so every signal up to the returned time has been received.
func (b *Backend) pingSignalConns(signalConns map[string]*signalConn) (time.Time, error) {
	err := forEach(signalConns, b.listen)
	receivedUpTo := time.Now()
	if err == nil {
		err = forEach(signalConns, func(_ string, sc *signalConn) error {
			return b.do(sc.client, sc.client.B().Ping().Build()).NonRedisError()
		})
	}
	// A timeout is not a loss: the link expires by itself, and rueidis drops a connection that stays silent.
	if err != nil && !errors.Is(err, context.DeadlineExceeded) {
		b.link.lose(b.redact(err))
	}
	return receivedUpTo, err
}

// listen connects sc to a master, unless it is connected already, and loads the scripts there.
func (b *Backend) listen(addr string, sc *signalConn) error {
	if sc.client != nil {
		return nil
	}
	o := b.client
	o.InitAddress, o.ForceSingleClient = []string{addr}, true
	o.Sentinel, o.Standalone = rueidis.SentinelOption{}, rueidis.StandaloneOption{}
	o.ClientTrackingOptions = []string{"BCAST", "PREFIX", b.names.signals}
	o.OnInvalidations = pushHandler(b.onSignal, func() {
		if !sc.retired.Load() {
			b.link.lose(errReset)
		}
	})
	client, err := newClient(o)
	if err != nil {
		return err
	}
	sc.client = client
	var loads []rueidis.Completed
	for _, s := range b.scripts.all {
		loads = append(loads, client.B().ScriptLoad().Script(s.source).Build())
	}
	b.doAll(client, loads...) // a failure only costs the first use of each a round trip
	return nil
}

func (b *Backend) retire(sc *signalConn) {
	sc.retired.Store(true)
	if sc.client != nil {
		b.workers.Go(sc.client.Close)
	}
}
