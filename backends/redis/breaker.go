package redis

import (
	"context"
	"errors"
	"time"

	"github.com/sony/gobreaker/v2"
)

// failuresToTrip round trips in a row open a node's breaker, which bounds what a silent node costs a run of
// calls: that many command timeouts.
const failuresToTrip = 2

var errCallerLeft = errors.New("redis: the caller gave up")

// node is one master, and the breaker that guards it.
type node struct {
	addr    string
	breaker *gobreaker.TwoStepCircuitBreaker[struct{}]
}

func (b *Backend) newNode(addr string) *node {
	return &node{addr, gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:     time.Millisecond, // only the supervisor probes, and it has its own pace
		ReadyToTrip: func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= failuresToTrip },
		IsExcluded:  func(err error) bool { return errors.Is(err, errCallerLeft) },
	})}
}

func (n *node) healthy() bool { return n.breaker.State() == gobreaker.StateClosed }

// visit is one wave's use of one node.
type visit struct {
	node *node
	// done takes the verdict. It is nil if the node may not be used.
	done func(error)
	// last is the index of the last command that goes to the node.
	last int
}

// visit asks leave to use the node. A caller is never the probe of a half-open breaker, which would cost it
// a command timeout.
func (n *node) visit() visit {
	v := visit{node: n}
	if n.healthy() {
		v.done, _ = n.breaker.Allow()
	}
	return v
}

// blame keeps a caller's own cancellation or deadline from counting against a node.
func blame(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return errCallerLeft
	}
	return err
}

// probe closes the node's breaker if it is open and both clients reach the node again.
func (b *Backend) probe(c *conns, n *node) {
	if n.healthy() {
		return
	}
	done, err := n.breaker.Allow()
	if err != nil {
		return
	}
	for _, client := range c.clients {
		if direct, ok := client.Nodes()[n.addr]; ok && err == nil {
			err = b.ping(direct)
		}
	}
	done(err)
}
