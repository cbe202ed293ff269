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

// reading is one Read on its way to a result.
type reading struct {
	backends.Read
	place
	result *backends.Result
	token  string // for the lease, should one be taken
	// scripted says that plain commands will not do.
	scripted bool
}

// Read implements [backends.Backend].
func (b *Backend) Read(ctx context.Context, f backends.Family, now time.Time, reads []backends.Read) []backends.Result {
	// Each wave asks for the family's generation beside the entries, because on a cluster no script can see
	// both. A lease is stamped with the generation last seen, and a result counts only if that turns out to be
	// current. A hit or a plain miss takes one wave; anything else is sorted out by the script in another.
	results := make([]backends.Result, len(reads))
	ask := command{name: "GET", key: b.names.generation(f.Name), shareable: true}
	if !b.reachable(ask.key) { // no answer would count, and no lease should be left behind
		for i := range results {
			results[i].Err = errUnreachable
		}
		return results
	}
	open := make([]reading, len(reads))
	via := plain
	for i, r := range reads {
		open[i] = reading{Read: r, place: b.names.place(f.Name, r.Entry), result: &results[i], token: b.newToken()}
		open[i].scripted = f.Storage != planner.String || r.Mode > backends.Load
		if r.Mode != backends.Peek { // Redis would track a key that stays absent for ever
			via = routeOf(f)
		}
	}
	if slices.ContainsFunc(reads, func(r backends.Read) bool { return r.Mode == backends.Replace }) {
		via = b.durable(via)
	}
	err := errGenerationChurn
	for wave := 0; wave < maxGenerationTries && len(open) > 0; wave++ {
		generation, failure := b.generation(ctx, f.Name)
		if failure != nil {
			err = failure
			break
		}
		open = b.readWave(ctx, via, ask, f, now, generation, wave > 0, open)
	}
	for _, r := range open {
		r.result.Err = err
	}
	return results
}

// readWave makes one round trip, and returns the readings that need another. ask reads the generation, and fresh
// says that this was done just now.
func (b *Backend) readWave(ctx context.Context, via route, ask command, f backends.Family, now time.Time, generation string, fresh bool, open []reading) []reading {
	cmds := append(make([]command, 0, 1+2*len(open)), ask)
	for _, r := range open {
		cmds = b.appendRead(cmds, f, now, generation, fresh, r)
	}
	replies := b.execOrUndo(ctx, via, cmds, func() { b.abandon(f, now, generation, open) })
	current, err := b.refreshGeneration(f.Name, generation, replies[0])

	var again []reading
	at := 0
	for _, r := range open {
		if at++; !r.scripted && r.Mode == backends.Load {
			at++ // SET's reply says nothing that GET's does not, and a hit must not fail with it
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

func (b *Backend) appendRead(cmds []command, f backends.Family, now time.Time, generation string, fresh bool, r reading) []command {
	leaseTime := b.leaseTime
	if r.scripted {
		mode := [...]string{"peek", "load", "refresh", "seize", "replace"}[r.Mode]
		seen := strings.TrimPrefix(string(r.Seen), generation)
		return append(cmds, b.scripts.read.call(r.key, r.field, decimal(now.UnixMilli()),
			mode, generation, flag(fresh), r.token, seen, leaseTime, setPrefix(f), r.id))
	}
	if r.Mode == backends.Load {
		cmds = append(cmds, command{name: "SET", key: r.key, args: []string{leaseRecord(generation, r.token, r.id), "NX", "PX", leaseTime}})
	}
	return append(cmds, get(r.key))
}

// fromGet settles a reading from the reply of GET, if that is enough.
func (b *Backend) fromGet(reply rueidis.RedisResult, generation string, now time.Time, r reading) bool {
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
		whole, _ := reply.AsBytes() // no copy, and nothing else has the reply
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

// fromScript settles a reading from the reply of read.lua, unless that asks for a fresh generation.
func (b *Backend) fromScript(reply rueidis.RedisResult, generation string, r reading) bool {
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
	if r.result.Found = data != "" || label != ""; r.result.Found {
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

// heldBy classifies a lease that an earlier read took. A process never waits for its own: which of its
// callers loads is for its flights to decide.
func (b *Backend) heldBy(token string) backends.Lease {
	if strings.HasPrefix(token, b.tokenPrefix) {
		return backends.Granted
	}
	return backends.Held
}

// abandon releases the leases that a cancelled read may have taken, so that nobody waits for them.
func (b *Backend) abandon(f backends.Family, now time.Time, generation string, open []reading) {
	var updates []backends.Update
	for _, r := range open {
		if r.Mode != backends.Peek {
			updates = append(updates, backends.Update{Entry: r.Entry, Op: backends.Release, Token: backends.Token(generation + r.token)})
		}
	}
	b.Update(b.running, f, now, updates)
}
