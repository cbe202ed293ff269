package redis

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/planner"
)

// pendingRead is a Read, and what is needed to answer it.
type pendingRead struct {
	backends.Read
	place
	result *backends.Result
	// token is for the lease, should one be taken. The copies of a pendingRead share it.
	token *string
	// scripted says that it needs read.lua, because SET and GET cannot answer it.
	scripted bool
}

// reading is one call of [Backend.Read].
type reading struct {
	*Backend
	family backends.Family
	now    time.Time
	via    route
	// getGeneration is the GET that leads each round trip.
	getGeneration command
	// hold is the batch's [holdTime].
	hold string
}

// readStatus is what a reply has done for a read.
type readStatus uint8

const (
	readDone     readStatus = iota // it has its result
	readAgain                      // it needs read.lua, under the generation that was just read
	readTooLarge                   // its record is over the part's limit
)

// Read implements [backends.Backend].
func (b *Backend) Read(ctx context.Context, f backends.Family, now time.Time, reads []backends.Read) []backends.Result {
	// Each round trip reads the family's generation beside the entries, because on a cluster no script can see both.
	// A lease is taken under the generation last seen, and a result counts only if that turns out to be current.
	// A hit or a plain miss of an exact entry takes one round trip; its other cases go to read.lua in a second.
	results := make([]backends.Result, len(reads))
	rd := reading{Backend: b, family: f, now: now, via: plain, hold: holdTime(len(reads))}
	rd.getGeneration = command{name: "GET", key: b.names.generation(f.Name), shareable: true}
	if !b.reachable(rd.getGeneration.key) { // no result would count without it, so take no leases
		for i := range results {
			results[i].Err = errUnreachable
		}
		return results
	}
	// Peeks alone are not tracked. Beside other reads they need read.lua, or Redis would track an absent key for ever.
	if slices.ContainsFunc(reads, func(r backends.Read) bool { return r.Mode != backends.Peek }) {
		rd.via = routeOf(f)
	}
	if slices.ContainsFunc(reads, func(r backends.Read) bool { return r.Mode == backends.Replace }) {
		rd.via = b.durable(rd.via)
	}
	pending, tokens := make([]pendingRead, len(reads)), make([]string, len(reads))
	for i, r := range reads {
		pending[i] = pendingRead{Read: r, place: b.names.place(f.Name, r.Entry), result: &results[i], token: &tokens[i]}
		pending[i].scripted = f.Storage != planner.String || r.Mode > backends.Load || r.Mode == backends.Peek && rd.via == tracked
	}
	unsent, err := inParts(ctx, b.partTurns, pending, pendingRead.size, func(part []pendingRead, limit int) ([]pendingRead, error) {
		return rd.readPart(ctx, part, limit)
	})
	for _, r := range unsent {
		r.result.Err = b.redact(err)
	}
	for i := range results {
		if results[i].Found {
			b.sweeper.observe(f.Name, now, results[i].Value)
		}
	}
	if err != nil && errors.Is(err, ctx.Err()) {
		rd.abandon(pending, err)
	}
	return results
}

func (r pendingRead) size() int { return len(r.key) + len(r.field) + len(r.id) }

// readPart answers the reads of one part, except those that it returns, whose records are over the limit. Its error is
// as [inParts] expects.
func (rd reading) readPart(ctx context.Context, pending []pendingRead, limit int) (large []pendingRead, failure error) {
	err := errGenerationChurn
	for try := 0; try < maxGenerationTries && len(pending) > 0; try++ {
		generation, unknown := rd.generation(ctx, rd.family.Name)
		if unknown != nil {
			err, failure = unknown, unknown
			break
		}
		cmds := append(make([]command, 0, 1+2*len(pending)), rd.getGeneration)
		for _, r := range pending {
			// Each try has a new token. The last one may have been stored, shared with another process and invalidated,
			// and storing it again would let that process's late fill in.
			*r.token = rd.newToken()
			cmds = rd.appendRead(cmds, generation, try > 0, limit, r)
		}
		sent := pending
		replies := rd.execOrUndo(ctx, rd.via, cmds, func() { rd.release(releasesOf(sent, generation)) })
		pending, large = rd.fromReplies(replies, generation, limit, sent, large)
		failure = failureOf(replies)
		if failure != nil {
			err = rd.redact(failure)
			break
		}
	}
	for _, r := range pending {
		r.result.Err = err
	}
	return large, failure
}

// setsLease reports whether r takes its lease by SET, which cannot hold a token for longer than the lease.
func (rd reading) setsLease(r pendingRead) bool {
	return !r.scripted && r.Mode == backends.Load && rd.hold == ""
}

// appendRead appends the commands of r. fresh says that generation was read from Redis just now.
func (rd reading) appendRead(cmds []command, generation string, fresh bool, limit int, r pendingRead) []command {
	if r.scripted {
		mode := [...]string{"peek", "load", "refresh", "seize", "replace"}[r.Mode]
		seen := strings.TrimPrefix(string(r.Seen), generation)
		args := []string{
			r.field, decimal(rd.now.UnixMilli()), mode, generation, *r.token, rd.leaseTime,
			setPrefix(rd.family), flag(fresh), seen, r.id, limitArg(limit), rd.hold,
		}
		for args[len(args)-1] == "" { // Redis spends time on each
			args = args[:len(args)-1]
		}
		return append(cmds, rd.scripts.read.call(r.key, args...))
	}
	if rd.setsLease(r) {
		cmds = append(cmds, command{name: "SET", key: r.key, args: []string{leaseRecord(generation, *r.token, r.id), "NX", "PX", rd.leaseTime}})
	}
	if limit != noLimit {
		return append(cmds, command{name: "GETRANGE", key: r.key, args: []string{"0", limitArg(limit)}}) // one byte too many
	}
	return append(cmds, get(r.key))
}

// fromReplies sets the results that a round trip has brought. It returns the reads that need another, and large with
// those added that are over the limit.
func (rd reading) fromReplies(replies []rueidis.RedisResult, generation string, limit int, sent, large []pendingRead) (again, allLarge []pendingRead) {
	current, err := rd.refreshGeneration(rd.family.Name, generation, replies[0])
	at := 0 // the index of r's reply
	for _, r := range sent {
		at++
		if rd.setsLease(r) {
			at++ // skip SET's reply: a hit must not fail because SET did, and a miss goes on to read.lua, which says why
		}
		status := readAgain
		switch {
		case err != nil:
			r.result.Err, status = err, readDone
		case !r.scripted:
			status = rd.fromGet(replies[at], current, limit, r)
		case current == generation:
			status = rd.fromScript(replies[at], generation, r)
		}
		switch status {
		case readAgain:
			r.scripted = true
			again = append(again, r)
		case readTooLarge:
			large = append(large, r)
		}
	}
	return again, large
}

// fromGet sets r's result from the reply to GET or GETRANGE, if that is enough.
func (rd reading) fromGet(reply rueidis.RedisResult, generation string, limit int, r pendingRead) readStatus {
	raw, err := reply.ToString()
	absent := rueidis.IsRedisNil(err) || limit != noLimit && err == nil && raw == ""
	switch {
	case absent && r.Mode == backends.Peek:
		return readDone
	case absent:
		return readAgain
	case limit != noLimit && len(raw) > limit:
		return readTooLarge
	}
	if err != nil && !refusedByServer(err) {
		r.result.Err = rd.redact(err)
		return readDone
	}
	rec, ok := parseRecord(raw)
	if !ok || rec.generation != generation {
		return readAgain
	}
	kept := rec.keepUntil > rd.now.UnixMilli()
	switch {
	case rec.data != "" && kept:
		r.result.Found = true
		whole, _ := reply.AsBytes() // not a copy, which is safe because no other caller has this reply
		r.result.Value = backends.Value{Data: whole[len(whole)-len(rec.data):], KeepUntil: fromMillis(rec.keepUntil)}
	case r.Mode == backends.Peek:
	case rec.token == *r.token:
		r.result.Lease = backends.Granted
	case rec.data == "" && rec.state == stateShared && !kept: // a record that is kept may have outlived its lease
		r.result.Lease = rd.heldBy(rec.token)
	default:
		return readAgain
	}
	r.result.Token = backends.Token(generation + rec.token)
	return readDone
}

// fromScript sets r's result from the reply of hit.lua or read.lua, unless the script asks for another call.
func (rd reading) fromScript(reply rueidis.RedisResult, generation string, r pendingRead) readStatus {
	if message, _ := reply.ToMessage(); message.IsString() {
		return rd.fromGet(reply, generation, noLimit, r)
	}
	fields, err := reply.ToArray()
	if err == nil && len(fields) == 2 {
		label, _ := fields[0].ToString()
		keep, _ := fields[1].ToInt64()
		r.result.Found, r.result.Value = true, backends.Value{Label: label, KeepUntil: fromMillis(keep)}
		return readDone
	}
	if err == nil && len(fields) == 1 {
		if word, _ := fields[0].ToString(); word == "large" {
			return readTooLarge
		}
		return readAgain
	}
	if err == nil && len(fields) != 7 {
		err = fmt.Errorf("redis: the read script gave %d fields", len(fields))
	}
	if err != nil {
		r.result.Err = rd.redact(err)
		return readDone
	}
	text := func(i int) string { s, _ := fields[i].ToString(); return s }
	number := func(i int) int64 { n, _ := fields[i].ToInt64(); return n }
	token, data, label := text(1), text(3)[number(6):], text(4)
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
		r.result.Lease = rd.heldBy(token)
	case "exclusive":
		r.result.Lease = backends.Exclusive
	}
	return readDone
}

// heldBy classifies a lease that an earlier read took. A process never waits for its own lease: the cache
// itself decides which of its concurrent callers loads.
func (b *Backend) heldBy(token string) backends.Lease {
	if strings.HasPrefix(token, b.tokenPrefix) {
		return backends.Granted
	}
	return backends.Held
}

// abandon fails the reads of a cancelled call that have already taken a lease, and releases those in the background.
func (rd reading) abandon(pending []pendingRead, cause error) {
	var releases []backends.Update
	for _, r := range pending {
		if r.result.Lease == backends.Granted && strings.HasSuffix(string(r.result.Token), *r.token) {
			releases = append(releases, backends.Update{Entry: r.Entry, Op: backends.Release, Token: r.result.Token})
			*r.result = backends.Result{Err: cause}
		}
	}
	if releases != nil {
		rd.spawn(func() { rd.release(releases) })
	}
}

// releasesOf returns the releases of the leases that reads may have taken, whose replies are not known.
func releasesOf(sent []pendingRead, generation string) (releases []backends.Update) {
	for _, r := range sent {
		if r.Mode != backends.Peek {
			releases = append(releases, backends.Update{Entry: r.Entry, Op: backends.Release, Token: backends.Token(generation + *r.token)})
		}
	}
	return releases
}

// release gives up the leases of a cancelled call, so that nobody waits for them.
func (rd reading) release(releases []backends.Update) {
	outcomes := rd.Update(rd.running, rd.family, rd.now, releases)
	if i := slices.IndexFunc(outcomes, func(o backends.Outcome) bool { return o.Err != nil }); i >= 0 {
		rd.logRefusal("Redis refused to release a lease, so other processes may wait until it lapses", outcomes[i].Err)
	}
}
