package redis

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/planner"
)

// A scan asks for as many values at a time as should make about pageBytes, within these bounds.
const (
	pageBytes    = 1 << 20
	smallestPage = 4
	largestPage  = 1000
)

// scan is one run of [Backend.Scan].
type scan struct {
	*Backend
	family     backends.Family
	generation string
	now        int64
	yield      func([]backends.Item) error
	// page is how many values to request at a time, and depth how many of them from one collection. depth adapts to
	// the collections' size, because a partition whose entries stay together is restored in one step.
	page, depth int
}

// Scan implements [backends.Archive].
func (b *Backend) Scan(ctx context.Context, f backends.Family, now time.Time, yield func([]backends.Item) error) error {
	generation, err := b.execOne(ctx, get(b.names.generation(f.Name))).ToString()
	if isAbsent(err) {
		return nil
	} else if err != nil {
		return b.redact(err)
	}
	s := &scan{Backend: b, family: f, generation: generation, now: now.UnixMilli(), yield: yield, page: smallestPage, depth: smallestPage}
	return b.redact(b.eachKey(ctx, b.names.pattern(f.Name), largestPage, func(keys []string) error {
		if f.Storage == planner.String {
			return s.strings(ctx, keys)
		}
		return s.partitions(ctx, keys)
	}))
}

// eachKey visits, in pages, the keys on every master that match the pattern.
func (b *Backend) eachKey(ctx context.Context, pattern string, pageSize int64, visit func(keys []string) error) error {
	c := b.conns.Load()
	t, nodes := c.topology.Load(), c.plain.Nodes()
	// In a failover the topology and rueidis can disagree. Fail, because a scan that skipped a master would look complete.
	if slices.ContainsFunc(t.spans, func(s span) bool { return nodes[s.addr] == nil }) {
		return errUnreachable
	}
	for addr, client := range nodes {
		for cursor, more := uint64(0), t.masters[addr] != nil; more; more = cursor != 0 {
			page, err := b.do(client, client.B().Scan().Cursor(cursor).Match(pattern).Count(pageSize).Build()).AsScanEntry()
			if err == nil {
				err = visit(page.Elements)
			}
			if err := cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
			cursor = page.Cursor
		}
	}
	return nil
}

func (s *scan) strings(ctx context.Context, keys []string) error {
	for len(keys) > 0 {
		cmds := make([]command, min(len(keys), s.page))
		for i := range cmds {
			cmds[i] = get(keys[i])
		}
		items := make([]backends.Item, 0, len(cmds))
		for i, reply := range s.exec(ctx, plain, cmds) {
			raw, err := reply.ToString()
			if err != nil && !isAbsent(err) {
				return err
			}
			items = s.appendRecord(items, keys[i], "", raw)
		}
		if err := s.deliver(items); err != nil {
			return err
		}
		keys = keys[len(cmds):]
	}
	return nil
}

// collection is a hash or a set of a partition, and how far it has been read.
type collection struct {
	partition, name, cursor string
	// suffix and deadline are those of a set.
	suffix   string
	deadline int64
}

func (s *scan) partitions(ctx context.Context, keys []string) error {
	cmds := make([]command, len(keys))
	for i, key := range keys {
		cmds[i] = command{name: "HMGET", key: key, args: []string{generationField, setsField}}
	}
	var open []collection
	for i, reply := range s.exec(ctx, plain, cmds) {
		meta, err := reply.AsStrSlice()
		if err != nil && !isAbsent(err) {
			return err
		}
		if len(meta) != 2 || meta[0] != s.generation {
			continue
		}
		open = append(open, collection{partition: keys[i], name: keys[i], cursor: "0"})
		for suffix, deadline := range s.listedSets(meta[1]) {
			open = append(open, collection{keys[i], setName(keys[i], suffix), "0", suffix, deadline})
		}
	}
	for len(open) > 0 {
		n := min(len(open), max(s.page/s.depth, 1))
		unfinished, err := s.collections(ctx, open[:n])
		if err != nil {
			return err
		}
		open = slices.Replace(open, 0, n, unfinished...)
	}
	return nil
}

// collections reads a page of each, and returns those that have more.
func (s *scan) collections(ctx context.Context, open []collection) (unfinished []collection, err error) {
	cmds := make([]command, 0, 2*len(open))
	for _, c := range open {
		read := command{name: "HSCAN", key: c.name, args: []string{c.cursor, "COUNT", strconv.Itoa(s.page / len(open))}}
		if c.suffix != "" {
			read.name = "SSCAN"
		}
		// The list of sets is read again, because a member that joins a set can bring its deadline forward.
		cmds = append(cmds, read, command{name: "HGET", key: c.partition, args: []string{setsField}})
	}
	var items []backends.Item
	replies := s.exec(ctx, plain, cmds)
	for i, c := range open {
		page, err := replies[2*i].AsScanEntry()
		if err != nil && !isAbsent(err) {
			return nil, err
		}
		if c.suffix == "" {
			for pair := range slices.Chunk(page.Elements, 2) {
				items = s.appendRecord(items, c.partition, pair[0], pair[len(pair)-1])
			}
		} else {
			listing, err := replies[2*i+1].ToString()
			if err != nil && !isAbsent(err) {
				return nil, err
			}
			items = s.appendMembers(items, c, page.Elements, listing)
		}
		if page.Cursor != 0 {
			c.cursor = strconv.FormatUint(page.Cursor, 10)
			unfinished = append(unfinished, c)
		}
	}
	if 2*len(unfinished) > len(open) {
		s.depth = min(2*s.depth, largestPage)
	} else if 4*len(items) < s.depth*len(open) {
		s.depth = max(s.depth/2, smallestPage)
	}
	return unfinished, s.deliver(items)
}

func (s *scan) appendRecord(items []backends.Item, key, field, raw string) []backends.Item {
	rec, ok := parseRecord(raw)
	if !ok || rec.generation != s.generation || rec.data == "" || rec.keepUntil <= s.now {
		return items
	}
	var e backends.Entry
	if rec.id != "" {
		e.Key, e.Member = keyspec.Split(rec.id)
	} else {
		_, e.Key, ok = s.names.Parse(key)
		e.Member = field
	}
	value := backends.Value{KeepUntil: fromMillis(rec.keepUntil)}
	if suffix, labelled := strings.CutPrefix(rec.data, labelMark); labelled {
		prefix := setPrefix(s.family)
		ok = ok && prefix != "" && strings.HasPrefix(suffix, prefix)
		value.Label = strings.TrimPrefix(suffix, prefix)
	} else {
		value.Data = []byte(rec.data)
	}
	if !ok {
		return items
	}
	return append(items, backends.Item{Entry: e, Value: value})
}

// appendMembers appends a set's members, unless the set is no longer listed or its name cannot be parsed.
func (s *scan) appendMembers(items []backends.Item, c collection, members []string, listing string) []backends.Item {
	deadline, listed := s.listedSets(listing)[c.suffix]
	_, key, ok := s.names.Parse(c.partition)
	if !listed || !ok {
		return items
	}
	value := backends.Value{Label: strings.TrimPrefix(c.suffix, setPrefix(s.family)), KeepUntil: fromMillis(min(deadline, c.deadline))}
	for _, member := range members {
		items = append(items, backends.Item{Entry: backends.Entry{Key: key, Member: member}, Value: value})
	}
	return items
}

// listedSets returns the deadlines of the live sets of the family's fingerprint, by suffix.
func (s *scan) listedSets(listing string) map[string]int64 {
	prefix := setPrefix(s.family)
	if listing == "" || prefix == "" {
		return nil
	}
	sets := map[string]int64{}
	for line := range strings.Lines(listing) {
		suffix, text, _ := strings.Cut(strings.TrimSpace(line), " ")
		if deadline, err := strconv.ParseInt(text, 10, 64); err == nil && deadline > s.now && strings.HasPrefix(suffix, prefix) {
			sets[suffix] = deadline
		}
	}
	return sets
}

// deliver yields the items, and sizes the next page by them.
func (s *scan) deliver(items []backends.Item) error {
	if len(items) == 0 {
		s.page = min(2*s.page, largestPage)
		return nil
	}
	size := 1
	for _, item := range items {
		size += len(item.Data)
	}
	s.page = min(max(pageBytes/(size/len(items)+1), smallestPage), 2*s.page, largestPage)
	return s.yield(items)
}
