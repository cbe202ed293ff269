package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/scopes"
	"github.com/cachewrap/cachewrap/planner"
)

const (
	// The first number in the reply of insert.lua, where it is not a count.
	insertOver     = -1
	insertOutdated = -2
	insertBehind   = -3
	// One script or transaction stores about this much at most. It also keeps an HSET within the arguments that Lua
	// can pass.
	itemsPerInsert = 500
	bytesPerInsert = 512 << 10
)

var _ backends.Archive = (*Backend)(nil)

// Claim implements [backends.Archive].
func (b *Backend) Claim(ctx context.Context, family, owner string) (backends.Marker, error) {
	claim := b.scripts.marker.call(b.names.marker(family), "claim", owner, randomID(), b.leaseTime)
	fields, err := b.execOne(ctx, claim).AsStrSlice()
	if err == nil && len(fields) != 4 {
		err = fmt.Errorf("redis: the marker script gave %d fields", len(fields))
	}
	if err != nil {
		return backends.Marker{}, b.redact(err)
	}
	return backends.Marker{Round: fields[0], Warm: fields[1] != "", Owner: fields[2], Note: fields[3]}, nil
}

// Advance implements [backends.Archive].
func (b *Backend) Advance(ctx context.Context, family string, held, next backends.Marker) (bool, error) {
	changed, err := b.execOne(ctx, b.scripts.marker.call(b.names.marker(family), "advance", held.Round, held.Owner,
		next.Round, next.Owner, flag(next.Warm), next.Note, b.leaseTime)).ToInt64()
	return changed == 1, b.redact(err)
}

// Log implements [backends.Archive].
func (b *Backend) Log(ctx context.Context, scopes []backends.Scope) (err error) {
	via := b.durable(plain)
	for len(scopes) > 0 {
		var cmds []command
		cmds, scopes = b.logBatch(scopes)
		// A master that is silent holds up two batches, and then its breaker is open.
		for _, reply := range b.exec(ctx, via, cmds) {
			err = cmp.Or(err, reply.Error())
			if errors.Is(reply.Error(), errNotReplicated) {
				via = plain // the call has failed already, so the rest need not wait
			}
		}
	}
	return b.redact(err)
}

// logBatch returns the commands that log one round trip's worth of scopes, and the scopes that are left.
func (b *Backend) logBatch(scopes []backends.Scope) (cmds []command, left []backends.Scope) {
	byFamily := map[string]int{} // indexes in cmds
	n, bytes := 0, 0
	for limit := min(len(scopes), b.batchSize.get()); n < limit && bytes < bytesPerBatch; n++ {
		s := scopes[n]
		at, known := byFamily[s.Family]
		if !known {
			whole := b.logLine(backends.Scope{Family: s.Family})
			at, byFamily[s.Family] = len(cmds), len(cmds)
			cmds = append(cmds, b.scripts.marker.call(b.names.marker(s.Family), "log", decimal(backends.LogLimit), whole))
		}
		line := b.logLine(s)
		cmds[at].args, bytes = append(cmds[at].args, line), bytes+len(line)
	}
	return cmds, scopes[n:]
}

// logLine is a line of the invalidation log, as insert.lua reads it.
func (b *Backend) logLine(s backends.Scope) string {
	kind, detail := describe(s)
	return b.names.keyOfScope(s) + "\n" + strings.Join([]string{kind, s.Key, detail}, "|")
}

func parseLogLine(family, line string) backends.Scope {
	kind, rest, _ := strings.Cut(line[strings.LastIndex(line, "\n")+1:], "|")
	key, detail, _ := strings.Cut(rest, "|")
	return parseScope(kind, family, key, detail)
}

// insertion is the state of one Insert.
type insertion struct {
	b     *Backend
	f     backends.Family
	now   time.Time
	round string
	// seen is how many lines of the log the caller had seen. The later ones are in result.News, and in logged.
	seen   int
	result backends.Insertion
	logged scopes.Set
}

// Insert implements [backends.Archive].
func (b *Backend) Insert(ctx context.Context, f backends.Family, now time.Time, round string, seen int, items []backends.Item) (backends.Insertion, error) {
	f.Track = false
	in := insertion{b: b, f: f, now: now, round: round, seen: seen}
	for {
		n := 0
		for bytes := 0; n < min(len(items), itemsPerInsert) && bytes < bytesPerInsert; n++ {
			bytes += len(items[n].Key) + len(items[n].Member) + len(items[n].Data)
		}
		err := in.store(ctx, in.withoutLogged(items[:n]))
		if items = items[n:]; err != nil || in.result.Over || len(items) == 0 {
			return in.result, b.redact(err)
		}
	}
}

func (in *insertion) logLength() int { return in.seen + len(in.result.News) }

func (in *insertion) withoutLogged(items []backends.Item) []backends.Item {
	if len(in.result.News) == 0 {
		return items
	}
	return slices.DeleteFunc(slices.Clone(items), func(item backends.Item) bool { return in.logged.Covers(in.f.Name, item.Entry) })
}

// store tries three methods, fastest first, each on the items that the one before has left: a transaction, a script,
// and leases. Only the last works on a cluster, or for labels.
func (in *insertion) store(ctx context.Context, items []backends.Item) error {
	c, storage := in.b.conns.Load(), in.f.Storage
	onlyRecords := (storage == planner.String || storage == planner.Hash) && !slices.ContainsFunc(items, func(item backends.Item) bool { return item.Label != "" })
	if c == nil || c.plain.Mode() == rueidis.ClientModeCluster || !onlyRecords {
		return in.storeUnderLeases(ctx, items)
	}
	// Not under Sentinel, where a transaction's dedicated connection would stay with a deposed master.
	if storage == planner.String && len(items) > 0 && c.plain.Mode() == rueidis.ClientModeStandalone {
		left := in.b.insertInTransaction(ctx, c, in.f, in.now, in.round, in.logLength(), items)
		in.result.Stored += len(items) - len(left)
		if items = left; items == nil {
			return nil
		}
	}
	left, err := in.storeByScript(ctx, items)
	if refusedByServer(err) { // a proxy in front of several servers refuses the script's undeclared keys
		c.transactions.scriptRefusal.Do(func() {
			in.b.host.Logger.Warn("Redis refused the script that restores entries, so the restore takes a lease on each, which is slower; "+
				"to avoid that, let scripts use keys that they do not declare", zap.Error(in.b.redact(err)))
		})
		return in.storeUnderLeases(ctx, items)
	}
	if err != nil || len(left) == 0 {
		return err
	}
	return in.storeUnderLeases(ctx, left)
}

// storeByScript has insert.lua read the invalidation log and store the items, in one step. It returns the items that
// were skipped though no invalidation covers them: all of them if the log was too long for one step, and otherwise those
// of whose partition another entry was invalidated. Under steady invalidations, that can be all of a large partition.
func (in *insertion) storeByScript(ctx context.Context, items []backends.Item) (skipped []backends.Item, err error) {
	b, f := in.b, in.f
	for range maxGenerationTries {
		generation, err := b.generation(ctx, f.Name)
		if err != nil {
			return nil, err
		}
		records, _ := b.encodeItems(f.Name, in.now, generation, items)
		earlier := len(in.result.News)
		stored, err := in.runScript(ctx, generation, records)
		switch {
		case err != nil || in.result.Over:
			return nil, err
		case stored == insertOutdated:
			b.generations.CompareAndDelete(f.Name, generation)
			continue
		case stored == insertBehind:
			return in.withoutLogged(items), nil
		}
		in.result.Stored += stored
		touched := map[string]bool{}
		for _, s := range in.result.News[earlier:] {
			touched[s.Key] = true
		}
		for _, item := range items {
			if touched[item.Key] && !in.logged.Covers(in.f.Name, item.Entry) {
				skipped = append(skipped, item)
			}
		}
		return skipped, nil
	}
	return nil, errGenerationChurn
}

// readLog reads the log to its end.
func (in *insertion) readLog(ctx context.Context) error {
	for {
		status, err := in.runScript(ctx, "", nil)
		if err != nil || status != insertBehind {
			return err
		}
	}
}

// runScript takes in the lines of the log that insert.lua returns, and returns the first number of its reply.
func (in *insertion) runScript(ctx context.Context, generation string, records []encodedItem) (int, error) {
	b, f := in.b, in.f
	args := append(make([]string, 0, 6+3*len(records)),
		flag(f.Storage != planner.String), decimal(in.now.UnixMilli()), in.round, strconv.Itoa(in.logLength()), b.names.generation(f.Name), generation)
	args = appendRecordArgs(args, f.Storage, records)
	reply, err := b.execOne(ctx, b.scripts.insert.call(b.names.marker(f.Name), args...)).ToArray()
	if err != nil || len(reply) == 0 {
		return 0, cmp.Or(err, errors.New("redis: the insert script gave no fields"))
	}
	for _, message := range reply[1:] {
		line, _ := message.ToString()
		scope := parseLogLine(f.Name, line)
		in.result.News = append(in.result.News, scope)
		in.logged.Add(scope)
	}
	status, _ := reply[0].ToInt64()
	in.result.Over = status == insertOver
	return int(status), nil
}

// encodedItem is an item as Redis will store it.
type encodedItem struct {
	item               *backends.Item
	key, field, record string
	ttl                int64 // in ms, or forever
}

// encodeItems makes a record of each item that has not expired, and returns the others apart.
func (b *Backend) encodeItems(family string, now time.Time, generation string, items []backends.Item) (encoded []encodedItem, expired []backends.Item) {
	size := 0
	for _, item := range items {
		size += headerSize + len(item.Data)
	}
	var buf strings.Builder // one allocation for all the records
	buf.Grow(size)
	encoded, tokens := make([]encodedItem, 0, len(items)), b.newTokens(len(items))
	for i, item := range items {
		p, start := b.names.place(family, item.Entry), buf.Len()
		r := record{state: stateUnleased, generation: generation, token: tokens[i*tokenSize:][:tokenSize], keepUntil: toMillis(item.KeepUntil, true), id: p.id}
		if r.ttl(now) <= 0 {
			expired = append(expired, item)
			continue
		}
		r.write(&buf, item.Data)
		encoded = append(encoded, encodedItem{&items[i], p.key, p.field, buf.String()[start:], r.ttl(now)})
	}
	return encoded, expired
}

// appendRecordArgs appends records as insert.lua takes them. Consecutive fields of one hash form a group, with the
// longest of their TTLs.
func appendRecordArgs(args []string, storage planner.Storage, records []encodedItem) []string {
	if storage == planner.String {
		for _, r := range records {
			args = append(args, decimal(r.ttl), r.key, r.record)
		}
		return args
	}
	for len(records) > 0 {
		key, n, ttl := records[0].key, 0, int64(0)
		for ; n < len(records) && records[n].key == key; n++ {
			ttl = max(ttl, records[n].ttl)
		}
		args = append(args, decimal(ttl), key, strconv.Itoa(n))
		for _, r := range records[:n] {
			args = append(args, r.field, r.record)
		}
		records = records[n:]
	}
	return args
}

// storeUnderLeases stores the items as a load would, which also stops an invalidation that is logged too late:
//  1. It takes a lease on X, and then reads the invalidation log, which lacks X.
//  2. Another process logs X and removes it, and the lease with it.
//  3. The fill of X is refused.
func (in *insertion) storeUnderLeases(ctx context.Context, items []backends.Item) error {
	reads := make([]backends.Read, len(items))
	for i, item := range items {
		reads[i] = backends.Read{Entry: item.Entry, Mode: backends.Load}
	}
	leases := in.b.Read(ctx, in.f, in.now, reads)
	err := in.readLog(ctx)
	var updates []backends.Update
	for i, item := range items {
		err = cmp.Or(err, leases[i].Err)
		if leases[i].Lease != backends.Granted {
			continue
		}
		u := backends.Update{Entry: item.Entry, Op: backends.Fill, Token: leases[i].Token, Value: item.Value}
		if err != nil || in.result.Over || in.logged.Covers(in.f.Name, item.Entry) {
			u.Op, u.Value = backends.Release, backends.Value{}
		}
		updates = append(updates, u)
	}
	for i, outcome := range in.b.Update(ctx, in.f, in.now, updates) {
		err = cmp.Or(err, outcome.Err)
		if outcome.Applied && updates[i].Op == backends.Fill {
			in.result.Stored++
		}
	}
	return err
}
