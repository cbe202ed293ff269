package redis

import (
	"cmp"
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
)

const (
	// maxTransactions leaves room in rueidis's pool for the changes that wait for replicas.
	maxTransactions = 8
	// spareFor is how long a connection waits for another transaction.
	spareFor = time.Second
)

// transactions is the state of those that insert.
type transactions struct {
	open atomic.Int32
	// refused says that an ACL or a proxy does not allow them.
	refused atomic.Bool
	// spare passes a connection on to the next. Given back to rueidis, it would be sent commands that no ACL lists.
	spare chan rueidis.DedicatedClient
}

// dedicate returns a connection, or nil once ctx ends. rueidis would dial without regard to that.
func (b *Backend) dedicate(ctx context.Context, c *conns) rueidis.DedicatedClient {
	select {
	case conn := <-c.transactions.spare:
		return conn
	default:
	}
	b.spawn(func() {
		conn, _ := c.plain.Dedicate() // Close releases it too
		b.offer(c, conn)
	})
	select {
	case conn := <-c.transactions.spare:
		return conn
	case <-ctx.Done():
	case <-b.running.Done():
	}
	return nil
}

// offer gives a connection to the next transaction, or closes it.
func (b *Backend) offer(c *conns, conn rueidis.DedicatedClient) {
	select {
	case c.transactions.spare <- conn:
		return
	case <-time.After(spareFor):
	case <-b.running.Done():
	}
	conn.Close()
}

// passOn offers a connection, unless it has failed and so is in an unknown state.
func (b *Backend) passOn(c *conns, conn rueidis.DedicatedClient, failure error) {
	b.spawn(func() {
		if failure == nil {
			b.offer(c, conn)
		} else {
			conn.Close() // which waits for a silent server
		}
	})
	if b.running.Err() != nil {
		conn.Close()
	}
}

// note ends the use of transactions if err says that they are not allowed.
func (t *transactions) note(err error) {
	if refusedByServer(err) && (strings.Contains(err.Error(), "NOPERM") || strings.Contains(err.Error(), "unknown command")) {
		t.refused.Store(true)
	}
}

// insertWatched stores strings in a transaction that any change of the marker or the generation voids, which costs
// Redis a third less than the script. It works only while the log has no news. It reports no failure, and returns
// the items that the script is to see to.
func (b *Backend) insertWatched(ctx context.Context, c *conns, f backends.Family, now time.Time, round string, seen int, items []backends.Item) (left []backends.Item) {
	t := &c.transactions
	defer t.open.Add(-1)
	if t.open.Add(1) > maxTransactions || t.refused.Load() || ctx.Err() != nil || !b.reachable(b.names.marker(f.Name)) {
		return items
	}
	ctx, cancel := context.WithTimeout(ctx, b.timeout)
	defer cancel()
	conn := b.dedicate(ctx, c)
	if conn == nil {
		return items
	}
	generation, current, err := b.beginWatched(ctx, conn, f.Name, round, seen)
	if err == nil && !current {
		err = conn.Do(ctx, conn.B().Discard().Build()).Error()
	}
	if err != nil || !current {
		t.note(err)
		b.passOn(c, conn, err)
		return items
	}

	// sent has the index of each command's item. What has expired is left to the script, which does not count it.
	cmds, sent := make([]rueidis.Completed, 0, len(items)+1), make([]int, 0, len(items))
	args := b.appendRecords(make([]string, 0, 3*len(items)), f, now, generation, items)
	for i, item := range items {
		keep := toMillis(item.KeepUntil, true)
		if keep <= now.UnixMilli() {
			left = append(left, item)
			continue
		}
		set := conn.B().Arbitrary("SET").Keys(args[1]).Args(args[2], "NX")
		if keep != forever {
			set = set.Args("PX", args[0])
		}
		cmds, sent, args = append(cmds, set.Build()), append(sent, i), args[3:]
	}
	exec := conn.DoMulti(ctx, append(cmds, conn.B().Exec().Build())...)[len(cmds)]
	t.note(exec.Error())
	b.passOn(c, conn, exec.NonRedisError())
	results, _ := exec.ToArray()
	if len(results) != len(sent) {
		return items
	}
	for i, result := range results {
		if result.Error() != nil { // the key exists, perhaps with a record of another generation
			left = append(left, items[sent[i]])
		}
	}
	return left
}

// beginWatched opens a transaction, and reports whether the round goes on with a generation and without news. It
// takes a round trip of its own: were WATCH or MULTI refused, a SET behind them would run unfenced.
func (b *Backend) beginWatched(ctx context.Context, conn rueidis.DedicatedClient, family, round string, seen int) (generation string, current bool, err error) {
	marker, generationKey := b.names.marker(family), b.names.generation(family)
	replies := conn.DoMulti(ctx,
		conn.B().Watch().Key(marker, generationKey).Build(),
		conn.B().Hmget().Key(marker).Field("round", "warm", "size").Build(),
		conn.B().Get().Key(generationKey).Build(),
		conn.B().Multi().Build())
	state, _ := replies[1].AsStrSlice()
	generation, _ = replies[2].ToString()
	current = len(state) == 3 && round != "" && state[0] == round && state[1] != "1" && cmp.Or(state[2], "0") == decimal(int64(seen))
	return generation, current && b.names.isGeneration(family, generation), cmp.Or(replies[0].Error(), replies[3].Error())
}
