package redis

import (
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

// The first number in the reply of insert.lua, where it is not a count.
const (
	insertOver     = -1
	insertOutdated = -2
)

// Insert implements [backends.Archive].
func (b *Backend) Insert(ctx context.Context, f backends.Family, now time.Time, round string, seen int, items []backends.Item) (backends.Insertion, error) {
	f.Track = false
	c, stored := b.conns.Load(), 0
	records := (f.Storage == planner.String || f.Storage == planner.Hash) && !slices.ContainsFunc(items, func(item backends.Item) bool { return item.Label != "" })
	if c != nil && c.plain.Mode() != rueidis.ClientModeCluster && records {
		// Under Sentinel a connection of its own would stay with a deposed master.
		if f.Storage == planner.String && len(items) > 0 && c.plain.Mode() == rueidis.ClientModeStandalone {
			left := b.insertWatched(ctx, c, f, now, round, seen, items)
			if stored, items = len(items)-len(left), left; left == nil {
				return backends.Insertion{Stored: stored}, nil
			}
		}
		// A proxy in front of several servers refuses the script's undeclared keys.
		switch result, err := b.insertAtOnce(ctx, f, now, round, seen, items); {
		case refusedByServer(err):
		case err != nil:
			return result, b.redact(err)
		default:
			result.Stored += stored
			if items, stored = bystanders(items, result.News), result.Stored; items == nil {
				return result, nil
			}
		}
	}
	result, err := b.insertUnderLeases(ctx, f, now, round, seen, items)
	result.Stored += stored
	return result, b.redact(err)
}

// bystanders returns the items that insertAtOnce has left out only for sharing a partition with the news. Under
// steady invalidations, that can be all of a large partition.
func bystanders(items []backends.Item, news []backends.Scope) (left []backends.Item) {
	byKey := map[string][]backends.Scope{}
	for _, s := range news {
		byKey[s.Key] = append(byKey[s.Key], s)
	}
	for _, item := range items {
		if near := byKey[item.Key]; near != nil && !covers(near, item.Entry) {
			left = append(left, item)
		}
	}
	return left
}

func covers(scopes []backends.Scope, e backends.Entry) bool {
	return slices.ContainsFunc(scopes, func(s backends.Scope) bool { return s.Covers(e) })
}

// insertAtOnce has one script read the log and store the items, if there are any.
func (b *Backend) insertAtOnce(ctx context.Context, f backends.Family, now time.Time, round string, seen int, items []backends.Item) (result backends.Insertion, err error) {
	for range maxReadWaves {
		generation, err := b.generation(ctx, f.Name)
		if err != nil {
			return result, err
		}
		args := append(make([]string, 0, 6+3*len(items)),
			flag(f.Storage != planner.String), decimal(now.UnixMilli()), round, decimal(int64(seen)), b.names.generation(f.Name), generation)
		args = b.appendRecords(args, f, now, generation, items)
		reply, err := b.execOne(ctx, b.scripts.insert.call(b.names.marker(f.Name), args...)).ToArray()
		if err != nil {
			return result, err
		} else if len(reply) == 0 {
			return result, errors.New("redis: the insert script gave no fields")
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
	return result, errUnsettled
}

// maxInsertedFields keeps one HSET well within the arguments that Lua can pass.
const maxInsertedFields = 1000

// appendRecords appends the items that have not expired, as insert.lua takes them.
func (b *Backend) appendRecords(args []string, f backends.Family, now time.Time, generation string, items []backends.Item) []string {
	size := 0
	for _, item := range items {
		size += headerSize + len(item.Data)
	}
	var records strings.Builder // one allocation for them all
	records.Grow(size)
	tokens := b.newTokens(len(items))
	// The hash that is being added to has its arguments from head on, and is needed for longest.
	var head int
	var longest int64
	for i, item := range items {
		keep := toMillis(item.KeepUntil, true)
		needed := keep
		if keep != forever {
			needed -= now.UnixMilli()
		}
		if needed <= 0 {
			continue
		}
		p, start := b.names.place(f.Name, item.Entry), records.Len()
		record{state: stateUnleased, generation: generation, token: tokens[i*tokenSize:][:tokenSize], keepUntil: keep, id: p.id}.write(&records, 0, item.Data)
		raw := records.String()[start:]
		if f.Storage == planner.String {
			args = append(args, decimal(needed), p.key, raw)
			continue
		}
		if head == 0 || args[head+1] != p.key || len(args)-head > 2*maxInsertedFields {
			head, longest, args = len(args), 0, append(args, "", p.key, "")
		}
		if args = append(args, p.field, raw); needed > longest {
			longest, args[head] = needed, decimal(needed)
		}
		args[head+2] = strconv.Itoa((len(args) - head - 3) / 2)
	}
	return args
}

// insertUnderLeases fills the items as a load would, and reads the log in place of the loader. An invalidation
// that is logged after that removes the lease.
func (b *Backend) insertUnderLeases(ctx context.Context, f backends.Family, now time.Time, round string, seen int, items []backends.Item) (backends.Insertion, error) {
	reads := make([]backends.Read, len(items))
	for i, item := range items {
		reads[i] = backends.Read{Entry: item.Entry, Mode: backends.Load}
	}
	leases := b.Read(ctx, f, now, reads)
	result, err := b.insertAtOnce(ctx, f, now, round, seen, nil)
	var updates []backends.Update
	for i, item := range items {
		if err == nil {
			err = leases[i].Err
		}
		if leases[i].Lease != backends.Granted {
			continue
		}
		u := backends.Update{Entry: item.Entry, Op: backends.Fill, Token: leases[i].Token, Value: item.Value}
		if err != nil || result.Over || covers(result.News, item.Entry) {
			u.Op, u.Value = backends.Release, backends.Value{}
		}
		updates = append(updates, u)
	}
	if updates == nil {
		return result, err
	}
	for i, outcome := range b.Update(ctx, f, now, updates) {
		if err == nil {
			err = outcome.Err
		}
		if outcome.Applied && updates[i].Op == backends.Fill {
			result.Stored++
		}
	}
	return result, err
}
