package redis

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/planner"
)

// pendingRead is a Read that has no result yet.
type pendingRead struct {
	backends.Read
	place
	result *backends.Result
	token  string // for the lease, should one be taken
	// scripted says that it needs read.lua, because SET and GET cannot answer it.
	scripted bool
}

// Read implements [backends.Backend].
func (b *Backend) Read(ctx context.Context, f backends.Family, now time.Time, reads []backends.Read) []backends.Result {
	// Each round trip reads the family's generation beside the entries, because on a cluster no script can see both.
	// A lease is taken under the generation last seen, and a result counts only if that turns out to be current.
	// A hit or a plain miss of an exact entry takes one round trip; its other cases go to read.lua in a second.
	results := make([]backends.Result, len(reads))
	getGeneration := command{name: "GET", key: b.names.generation(f.Name), shareable: true}
	if !b.reachable(getGeneration.key) { // no result would count without it, so take no leases
		for i := range results {
			results[i].Err = errUnreachable
		}
		return results
	}
	pending := make([]pendingRead, len(reads))
	via := plain
	for i, r := range reads {
		pending[i] = pendingRead{Read: r, place: b.names.place(f.Name, r.Entry), result: &results[i], token: b.newToken()}
		pending[i].scripted = f.Storage != planner.String || r.Mode > backends.Load
		if r.Mode != backends.Peek { // a Peek is not tracked: Redis would remember an absent key for ever
			via = routeOf(f)
		}
	}
	if slices.ContainsFunc(reads, func(r backends.Read) bool { return r.Mode == backends.Replace }) {
		via = b.durable(via)
	}
	err := errGenerationChurn
	for try := 0; try < maxGenerationTries && len(pending) > 0; try++ {
		generation, failure := b.generation(ctx, f.Name)
		if failure != nil {
			err = failure
			break
		}
		pending = b.readOnce(ctx, via, getGeneration, f, now, generation, try > 0, pending)
	}
	for _, r := range pending {
		r.result.Err = err
	}
	return results
}

// readOnce makes one round trip, and returns the reads that need another. getGeneration is the GET that leads the
// batch, and fresh says that generation was read from Redis just now.
func (b *Backend) readOnce(ctx context.Context, via route, getGeneration command, f backends.Family, now time.Time, generation string, fresh bool, pending []pendingRead) []pendingRead {
	cmds := append(make([]command, 0, 1+2*len(pending)), getGeneration)
	for _, r := range pending {
		cmds = b.appendRead(cmds, f, now, generation, fresh, r)
	}
	replies := b.execOrUndo(ctx, via, cmds, func() { b.releaseLeases(f, now, generation, pending) })
	current, err := b.refreshGeneration(f.Name, generation, replies[0])

	var again []pendingRead
	at := 0 // the index of r's reply
	for _, r := range pending {
		at++
		if !r.scripted && r.Mode == backends.Load {
			at++ // skip SET's reply: GET's says the same, and a hit must not fail because SET did
		}
		var done bool
		switch {
		case err != nil:
			r.result.Err, done = err, true
		case r.scripted:
			done = current == generation && b.fromScript(replies[at], generation, r)
		default:
			done = b.fromGet(replies[at], current, now, r)
		}
		if !done {
			r.scripted = true
			again = append(again, r)
		}
	}
	return again
}

func (b *Backend) appendRead(cmds []command, f backends.Family, now time.Time, generation string, fresh bool, r pendingRead) []command {
	if r.scripted {
		mode := [...]string{"peek", "load", "refresh", "seize", "replace"}[r.Mode]
		seen := strings.TrimPrefix(string(r.Seen), generation)
		return append(cmds, b.scripts.read.call(r.key, r.field, decimal(now.UnixMilli()),
			mode, generation, flag(fresh), r.token, seen, b.leaseTime, setPrefix(f), r.id))
	}
	if r.Mode == backends.Load {
		cmds = append(cmds, command{name: "SET", key: r.key, args: []string{leaseRecord(generation, r.token, r.id), "NX", "PX", b.leaseTime}})
	}
	return append(cmds, get(r.key))
}

// fromGet sets r's result from the reply to GET, and reports whether that reply was enough.
func (b *Backend) fromGet(reply rueidis.RedisResult, generation string, now time.Time, r pendingRead) bool {
	raw, err := reply.ToString()
	if rueidis.IsRedisNil(err) {
		return r.Mode == backends.Peek
	}
	if err != nil && !refusedByServer(err) {
		r.result.Err = b.redact(err)
		return true
	}
	rec, ok := parseRecord(raw)
	if !ok || rec.generation != generation {
		return false
	}
	switch {
	case rec.data != "" && rec.keepUntil > now.UnixMilli():
		r.result.Found = true
		whole, _ := reply.AsBytes() // not a copy, which is safe because no other caller has this reply
		r.result.Value = backends.Value{Data: whole[len(whole)-len(rec.data):], KeepUntil: fromMillis(rec.keepUntil)}
	case r.Mode == backends.Peek:
	case rec.token == r.token:
		r.result.Lease = backends.Granted
	case rec.data == "" && rec.state == stateShared:
		r.result.Lease = b.heldBy(rec.token)
	default:
		return false
	}
	r.result.Token = backends.Token(generation + rec.token)
	return true
}

// fromScript sets r's result from the reply of read.lua, or returns false if the script asks for a fresh generation.
func (b *Backend) fromScript(reply rueidis.RedisResult, generation string, r pendingRead) bool {
	fields, err := reply.ToArray()
	if err == nil && len(fields) == 1 {
		return false
	}
	if err == nil && len(fields) != 6 {
		err = fmt.Errorf("redis: the read script gave %d fields", len(fields))
	}
	if err != nil {
		r.result.Err = b.redact(err)
		return true
	}
	text := func(i int) string { s, _ := fields[i].ToString(); return s }
	number := func(i int) int64 { n, _ := fields[i].ToInt64(); return n }
	token, data, label := text(1), text(3), text(4)
	if token != "" {
		r.result.Token = backends.Token(generation + token)
	}
	if data != "" || label != "" {
		r.result.Found = true
		r.result.Value = backends.Value{Label: label, KeepUntil: fromMillis(number(2))}
	}
	if data != "" {
		r.result.Value.Data = []byte(data)
	}
	r.result.Corrupt = number(5) == 1
	switch text(0) {
	case "granted":
		r.result.Lease = backends.Granted
	case "held":
		r.result.Lease = b.heldBy(token)
	case "exclusive":
		r.result.Lease = backends.Exclusive
	}
	return true
}

// heldBy classifies a lease that an earlier read took. A process never waits for its own lease: the cache
// itself decides which of its concurrent callers loads.
func (b *Backend) heldBy(token string) backends.Lease {
	if strings.HasPrefix(token, b.tokenPrefix) {
		return backends.Granted
	}
	return backends.Held
}

// releaseLeases releases the leases that a cancelled read may have taken, so that nobody waits for them.
func (b *Backend) releaseLeases(f backends.Family, now time.Time, generation string, pending []pendingRead) {
	var updates []backends.Update
	for _, r := range pending {
		if r.Mode != backends.Peek {
			updates = append(updates, backends.Update{Entry: r.Entry, Op: backends.Release, Token: backends.Token(generation + r.token)})
		}
	}
	b.Update(b.running, f, now, updates)
}
