package redis

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"

	"github.com/redis/rueidis"
)

// signalConn is a connection that only receives one master's signals. It is separate because a connection has a single
// tracking mode, and so that a signal never waits behind a large value. It is dialled once, and replaced if it breaks.
type signalConn struct {
	// client is nil until the dial succeeds.
	client rueidis.Client
	// subscriber is the connection under PubSubSignals. Otherwise the client's own is.
	subscriber rueidis.DedicatedClient
	// subscribed says that Redis has confirmed its subscription.
	subscribed bool
	// ended says that the connection has broken, or is being closed on purpose.
	ended atomic.Bool
}

// followMasters adds, replaces and removes signal connections until there is one for each master.
func (b *Backend) followMasters(signalConns map[string]*signalConn, masters map[string]*node) {
	first := len(signalConns) == 0
	for addr, sc := range signalConns {
		switch {
		case masters[addr] == nil:
			b.link.lose(errNewMasters)
			b.retire(sc)
			delete(signalConns, addr)
		case sc.ended.Load():
			b.link.lose(errReset) // onBreak may not have got that far
			b.retire(sc)
			signalConns[addr] = &signalConn{}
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

// pingSignalConns pings every master on its signal connection, which it dials if need be. The answer arrives after
// all signals that were sent before the ping, so on success every signal from before the call has been handled.
func (b *Backend) pingSignalConns(signalConns map[string]*signalConn) error {
	return forEach(signalConns, func(addr string, sc *signalConn) error {
		if err := b.listen(addr, sc); err != nil {
			return err
		}
		err := b.ping(sc)
		if err != nil && !errors.Is(err, context.DeadlineExceeded) && !refusedByServer(err) {
			b.onBreak(sc)
		}
		return err
	})
}

func (b *Backend) ping(sc *signalConn) error {
	if b.pubSub {
		return b.subscribe(sc)
	}
	err := b.do(sc.client, sc.client.B().Ping().Build()).Error()
	if refusedForGood(err) {
		return nil // the refusal came behind the signals too, unlike that of a server which is busy with a script
	}
	return err
}

// listen connects sc to a master, unless it is connected already, and loads the scripts there.
func (b *Backend) listen(addr string, sc *signalConn) error {
	if sc.client != nil {
		return nil
	}
	dial := b.dialTracker
	if b.pubSub {
		dial = b.dialSubscriber
	}
	if err := dial(sc, oneServer(b.client, addr)); err != nil {
		return err
	}
	var loads []rueidis.Completed
	for _, s := range b.scripts.all {
		loads = append(loads, sc.client.B().ScriptLoad().Script(s.source).Build())
	}
	if err := firstError(b.doAll(sc.client, loads...)); refusedForGood(err) {
		b.warnOnce("Redis refuses SCRIPT LOAD, so each script's first use takes one more round trip; allow it", err)
	}
	return nil
}

// dialTracker gives sc a client that tracks the signals' prefix. The client may not redial, which closes this race:
//  1. The connection drops, and a signal is missed.
//  2. rueidis redials for the supervisor's ping, and the link is confirmed.
//  3. Only then does the old connection's goroutine report the loss.
func (b *Backend) dialTracker(sc *signalConn, o rueidis.ClientOption) (err error) {
	var dialled atomic.Bool
	o.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (net.Conn, error) {
		if dialled.Swap(true) {
			return nil, errReset
		}
		return b.client.DialCtxFn(ctx, addr, d, config)
	}
	o.ClientTrackingOptions = []string{"BCAST", "PREFIX", b.names.signals}
	o.OnInvalidations = pushHandler(b.onSignal, func() { b.onBreak(sc) })
	sc.client, err = newClient(o)
	return err
}

// onBreak takes the link down, and has the supervisor replace sc.
func (b *Backend) onBreak(sc *signalConn) {
	if !sc.ended.Swap(true) {
		b.link.lose(errReset)
	}
}

func (b *Backend) retire(sc *signalConn) {
	sc.ended.Store(true)
	if sc.subscriber != nil {
		b.workers.Go(sc.subscriber.Close)
	}
	if sc.client != nil {
		b.workers.Go(sc.client.Close)
	}
}
