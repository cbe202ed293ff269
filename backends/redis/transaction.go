package redis

import (
	"cmp"
	"context"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
)

const (
	// maxTransactions leaves connections in rueidis's pool for the changes that wait for replicas.
	maxTransactions = 8
	// idleConnTimeout is how long a dedicated connection is kept for another transaction.
	idleConnTimeout = time.Second
)

// transactions is the state shared by a restore's MULTI transactions.
type transactions struct {
	open atomic.Int32
	// refused says that an ACL or a proxy does not allow them.
	refused atomic.Bool
	// scriptRefusal logs that the next best method, insert.lua, was refused too.
	scriptRefusal sync.Once
	// idle hands a connection from one transaction to the next. If it were returned to its pool, rueidis would send
	// it commands that the documented ACL does not allow.
	idle chan rueidis.DedicatedClient
}

// acquireConn returns a dedicated connection, or nil once ctx ends. rueidis ignores ctx when it dials.
func (b *Backend) acquireConn(ctx context.Context, c *conns) rueidis.DedicatedClient {
	select {
	case conn := <-c.transactions.idle:
		return conn
	default:
	}
	b.spawn(func() {
		conn, _ := c.plain.Dedicate() // closing conn releases it too
		b.offerConn(c, conn)
	})
	select {
	case conn := <-c.transactions.idle:
		return conn
	case <-ctx.Done():
	case <-b.running.Done():
	}
	return nil
}

// offerConn gives a connection to the next transaction, or closes it if none comes.
func (b *Backend) offerConn(c *conns, conn rueidis.DedicatedClient) {
	select {
	case c.transactions.idle <- conn:
		return
	case <-time.After(idleConnTimeout):
	case <-b.running.Done():
	}
	conn.Close()
}

// releaseConn offers a connection for reuse, unless it has failed and so is in an unknown state.
func (b *Backend) releaseConn(c *conns, conn rueidis.DedicatedClient, failure error) {
	b.spawn(func() {
		if failure == nil {
			b.offerConn(c, conn)
		} else {
			conn.Close() // in the background, because it waits for a silent server
		}
	})
	if b.running.Err() != nil { // spawn may have run nothing
		conn.Close()
	}
}

// disableIfRefused ends the use of transactions if err says that they are not allowed.
func (b *Backend) disableIfRefused(t *transactions, err error) {
	if !refusedByServer(err) || !strings.Contains(err.Error(), "NOPERM") && !strings.Contains(err.Error(), "unknown command") {
		return
	}
	if first := t.refused.CompareAndSwap(false, true); first {
		b.host.Logger.Warn("Redis refused a transaction, so restores use a script, which is slower; to avoid that, allow WATCH, MULTI, EXEC and DISCARD",
			zap.Error(b.redact(err)))
	}
}

// insertInTransaction stores exact entries in a transaction, which costs Redis a third less than insert.lua. It works
// only if the caller has seen the whole invalidation log, and WATCH aborts it if the marker or the generation changes.
// It reports no failure, and returns the items that it has not stored, for the script to try.
func (b *Backend) insertInTransaction(ctx context.Context, c *conns, f backends.Family, now time.Time, round string, seen int, items []backends.Item) []backends.Item {
	t := &c.transactions
	open := t.open.Add(1)
	defer t.open.Add(-1)
	if open > maxTransactions || t.refused.Load() || ctx.Err() != nil || !b.reachable(b.names.marker(f.Name)) {
		return items
	}
	ctx, cancel := context.WithTimeout(ctx, b.timeout)
	defer cancel()
	conn := b.acquireConn(ctx, c)
	if conn == nil {
		return items
	}
	generation, current, err := b.beginTransaction(ctx, conn, f.Name, round, seen)
	if err == nil && !current {
		err = conn.Do(ctx, conn.B().Discard().Build()).Error()
	}
	if err != nil || !current {
		b.disableIfRefused(t, err)
		b.releaseConn(c, conn, err)
		return items
	}

	records, left := b.encodeItems(f.Name, now, generation, items)
	cmds := make([]rueidis.Completed, 0, len(records)+1)
	for _, r := range records {
		set := conn.B().Arbitrary("SET").Keys(r.key).Args(r.record, "NX")
		if r.ttl != forever {
			set = set.Args("PX", decimal(r.ttl))
		}
		cmds = append(cmds, set.Build())
	}
	exec := conn.DoMulti(ctx, append(cmds, conn.B().Exec().Build())...)[len(cmds)]
	b.disableIfRefused(t, exec.Error())
	b.releaseConn(c, conn, exec.NonRedisError())
	results, _ := exec.ToArray()
	if len(results) != len(records) {
		return items
	}
	for i, result := range results {
		if result.Error() != nil { // the key exists, perhaps with a record of another generation
			left = append(left, *records[i].item)
		}
	}
	return left
}

// beginTransaction sends WATCH and MULTI. current says that the round goes on, its log has no unseen line, and the family
// has a generation. It is a round trip of its own: were WATCH or MULTI refused, a SET behind them would run unguarded.
func (b *Backend) beginTransaction(ctx context.Context, conn rueidis.DedicatedClient, family, round string, seen int) (generation string, current bool, err error) {
	marker, generationKey := b.names.marker(family), b.names.generation(family)
	replies := conn.DoMulti(ctx,
		conn.B().Watch().Key(marker, generationKey).Build(),
		conn.B().Hmget().Key(marker).Field("round", "warm", "size").Build(),
		conn.B().Get().Key(generationKey).Build(),
		conn.B().Multi().Build())
	state, _ := replies[1].AsStrSlice()
	generation, _ = replies[2].ToString()
	current = len(state) == 3 && round != "" && state[0] == round && state[1] != "1" && cmp.Or(state[2], "0") == strconv.Itoa(seen)
	return generation, current && b.names.isGeneration(family, generation), cmp.Or(replies[0].Error(), replies[3].Error())
}
