package redis

import (
	"fmt"
	"strings"
	"sync"

	"github.com/redis/rueidis"
)

// Under PubSubSignals, each signal is also published as the message
//
//	<ID> <signal>
//
// by the master of its slot, and every process subscribes on every master. A cluster passes each message on to all
// its other nodes, but nothing says when. So the link relies only on the copy from the master that published it.

// channel has the database's number in its name, because the databases of a server share their channels.
func (b *Backend) channel() string { return b.names.signals + decimal(int64(b.client.SelectDB)) }

// publication returns the command that publishes a signal. It gets a new ID each time it is sent: a signal is sent
// again if it ran ahead of its change, and that second message must not be taken for a copy of the first.
func (b *Backend) publication(name string) command {
	cmd := b.scripts.publish.call(name, b.channel())
	cmd.withID = true
	return cmd
}

// dialSubscriber gives sc the connection on which it subscribes. It is a dedicated one, because only there does rueidis
// handle each message before it reads the next reply, and because a dedicated connection is never redialled.
func (b *Backend) dialSubscriber(sc *signalConn, o rueidis.ClientOption) error {
	o.DisableCache = true
	client, err := newClient(o)
	if err != nil {
		return err
	}
	subscriber, _ := client.Dedicate() // closing it releases it too
	ended := subscriber.SetPubSubHooks(rueidis.PubSubHooks{
		OnMessage: b.onMessage,
		OnSubscription: func(s rueidis.PubSubSubscription) {
			if s.Kind != "subscribe" {
				b.onBreak(sc)
			}
		},
	})
	select {
	case err := <-ended: // the dial failed, so the hooks are not set
		subscriber.Close()
		client.Close()
		return err
	default:
	}
	sc.client, sc.subscriber = client, subscriber
	b.workers.Go(func() {
		if err := <-ended; err != nil { // it is nil only after retire
			b.onBreak(sc)
		}
	})
	return nil
}

// subscribe is also the link's ping, since Redis confirms a repeated SUBSCRIBE behind the messages that it has sent.
// PING would not do: without RESP3, rueidis sends it on another connection.
func (b *Backend) subscribe(sc *signalConn) error {
	err := b.do(sc.subscriber, sc.subscriber.B().Subscribe().Channel(b.channel()).Build()).Error()
	switch {
	case err == nil:
		sc.subscribed = true
	case sc.subscribed && refusedByServer(err) && strings.HasPrefix(err.Error(), "OOM"):
		return nil // Redis 8 refuses SUBSCRIBE when it is full, but keeps the subscription, and answers in the same order
	case refusedForGood(err):
		return fmt.Errorf("SUBSCRIBE was refused; PubSubSignals needs the ACL rules +subscribe +publish &%s: %w", b.channel(), err)
	}
	return err
}

func (b *Backend) onMessage(m rueidis.PubSubMessage) {
	id, name, _ := strings.Cut(m.Message, " ")
	if !strings.HasPrefix(name, b.names.signals) {
		b.link.lose(errUnreadableSignal)
		return
	}
	b.messages.once(id, func() { b.onSignal(name) })
}

// minRecentMessages is how many messages may come between two copies of one. A later copy only causes a miss.
const minRecentMessages = 8192

// recentMessages keeps a cluster's late copies of a message from evicting what has been loaded since the first.
type recentMessages struct {
	mu           sync.Mutex
	newer, older map[string]bool
}

// once calls handle, unless it has for this ID. It holds the lock meanwhile, so that the connection which brings
// a copy cannot go on to answer a ping before the message has been handled.
func (r *recentMessages) once(id string, handle func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.newer[id] || r.older[id] {
		return
	}
	if r.newer == nil || len(r.newer) == minRecentMessages {
		r.newer, r.older = map[string]bool{}, r.newer
	}
	r.newer[strings.Clone(id)] = true // a clone, so that the rest of the message is not kept
	handle()
}
