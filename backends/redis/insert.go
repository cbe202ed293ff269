package redis

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/planner"
)

const (
	// The first number in the reply of insert.lua, where it is not a count.
	insertOver     = -1
	insertOutdated = -2
	// maxInsertedFields keeps one HSET well within the arguments that Lua can pass.
	maxInsertedFields = 999
)

// Insert implements [backends.Archive]. It tries three methods, fastest first, each on the items that the one before
// has left: a transaction, a script, and leases. Only the last works on a cluster, or for labels.
func (b *Backend) Insert(ctx context.Context, f backends.Family, now time.Time, round string, seen int, items []backends.Item) (backends.Insertion, error) {
	f.Track = false
	c, stored := b.conns.Load(), 0
	onlyRecords := (f.Storage == planner.String || f.Storage == planner.Hash) && !slices.ContainsFunc(items, func(item backends.Item) bool { return item.Label != "" })
	if c != nil && c.plain.Mode() != rueidis.ClientModeCluster && onlyRecords {
		// Not under Sentinel, where a transaction's dedicated connection would stay with a deposed master.
		if f.Storage == planner.String && len(items) > 0 && c.plain.Mode() == rueidis.ClientModeStandalone {
			left := b.insertInTransaction(ctx, c, f, now, round, seen, items)
			stored, items = len(items)-len(left), left
			if items == nil {
				return backends.Insertion{Stored: stored}, nil
			}
		}
		result, err := b.insertByScript(ctx, f, now, round, seen, items)
		if err == nil {
			result.Stored += stored
			stored, items = result.Stored, skippedNeighbours(items, result.News)
			if items == nil {
				return result, nil
			}
		} else if !refusedByServer(err) { // a proxy in front of several servers refuses the script's undeclared keys
			return result, b.redact(err)
		}
	}
	result, err := b.insertUnderLeases(ctx, f, now, round, seen, items)
	result.Stored += stored
	return result, b.redact(err)
}

// skippedNeighbours returns the items that insertByScript skipped only because another entry of their partition was
// invalidated. Under steady invalidations, that can be all of a large partition.
func skippedNeighbours(items []backends.Item, invalidated []backends.Scope) (skipped []backends.Item) {
	byKey := map[string][]backends.Scope{}
	for _, s := range invalidated {
		byKey[s.Key] = append(byKey[s.Key], s)
	}
	for _, item := range items {
		if scopes := byKey[item.Key]; scopes != nil && !covers(scopes, item.Entry) {
			skipped = append(skipped, item)
		}
	}
	return skipped
}

func covers(scopes []backends.Scope, e backends.Entry) bool {
	return slices.ContainsFunc(scopes, func(s backends.Scope) bool { return s.Covers(e) })
}

// insertByScript has insert.lua read the invalidation log and store the items, if there are any, in one step.
func (b *Backend) insertByScript(ctx context.Context, f backends.Family, now time.Time, round string, seen int, items []backends.Item) (result backends.Insertion, err error) {
	for range maxGenerationTries {
		generation, err := b.generation(ctx, f.Name)
		if err != nil {
			return result, err
		}
		records, _ := b.encodeItems(f.Name, now, generation, items)
		args := append(make([]string, 0, 6+3*len(records)),
			flag(f.Storage != planner.String), decimal(now.UnixMilli()), round, strconv.Itoa(seen), b.names.generation(f.Name), generation)
		args = appendRecordArgs(args, f.Storage, records)
		reply, err := b.execOne(ctx, b.scripts.insert.call(b.names.marker(f.Name), args...)).ToArray()
		if err != nil || len(reply) == 0 {
			return result, cmp.Or(err, errors.New("redis: the insert script gave no fields"))
		}
		stored, _ := reply[0].ToInt64()
		if stored == insertOutdated {
			b.generations.CompareAndDelete(f.Name, generation)
			continue
		}
		result = backends.Insertion{Over: stored == insertOver, Stored: int(max(stored, 0))}
		for _, message := range reply[1:] {
			line, _ := message.ToString()
			result.News = append(result.News, parseLogLine(f.Name, line))
		}
		return result, nil
	}
	return result, errGenerationChurn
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
		for ; n < min(len(records), maxInsertedFields) && records[n].key == key; n++ {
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

// insertUnderLeases stores the items as a load would, which also stops an invalidation that is logged too late:
//  1. It takes a lease on X, and then reads the invalidation log, which lacks X.
//  2. Another process logs X and removes it, and the lease with it.
//  3. The fill of X is refused.
func (b *Backend) insertUnderLeases(ctx context.Context, f backends.Family, now time.Time, round string, seen int, items []backends.Item) (backends.Insertion, error) {
	reads := make([]backends.Read, len(items))
	for i, item := range items {
		reads[i] = backends.Read{Entry: item.Entry, Mode: backends.Load}
	}
	leases := b.Read(ctx, f, now, reads)
	result, err := b.insertByScript(ctx, f, now, round, seen, nil)
	var updates []backends.Update
	for i, item := range items {
		err = cmp.Or(err, leases[i].Err)
		if leases[i].Lease != backends.Granted {
			continue
		}
		u := backends.Update{Entry: item.Entry, Op: backends.Fill, Token: leases[i].Token, Value: item.Value}
		if err != nil || result.Over || covers(result.News, item.Entry) {
			u.Op, u.Value = backends.Release, backends.Value{}
		}
		updates = append(updates, u)
	}
	for i, outcome := range b.Update(ctx, f, now, updates) {
		err = cmp.Or(err, outcome.Err)
		if outcome.Applied && updates[i].Op == backends.Fill {
			result.Stored++
		}
	}
	return result, err
}
