package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/scopes"
)

const (
	// maxMatchSearch is the most entries of a partition that is searched for matches. A larger one is removed whole.
	maxMatchSearch = 250_000
	// One script looks at no more fields, and reads no more bytes of records, than these. That takes about 2 ms.
	fieldsPerScript = 2048
	bytesPerScript  = 512 << 10
	// scriptsPerBatch is how many times that much the searches of one round trip may do together.
	scriptsPerBatch = 32
	// maxRecordSearches is how many searches that read records share a round trip. Each reads at least one record,
	// however large that is.
	maxRecordSearches = 4
)

// The replies of invalidate.lua that say that it is done.
const (
	removedFields    = 1
	removedPartition = 2
)

// pass is one search of a partition, for several matches.
type pass struct {
	matches [][]backends.Condition
	state   passState
	err     error
}

type passState uint8

const (
	passUntried  passState = iota
	passTooLarge           // for one script
	passSearched           // in steps, so only its signals are left
)

func (p *pass) needsSteps() bool {
	return p.state == passTooLarge || p.state == passUntried && len(p.matches) > scopesPerBatch
}

// hidesMembers reports whether a member can be found only in its record, and not in the name of its field.
func (n names) hidesMembers() bool { return n.Strategy != nil }

// storedMatch returns the scope's conditions as they apply to what a search reads.
func (n names) storedMatch(s backends.Scope) []backends.Condition {
	if n.Reversible() || n.hidesMembers() {
		return s.Match
	}
	match := slices.Clone(s.Match)
	for i, c := range match {
		match[i].Text = n.Member(s.Family, s.Key, c.Text) // only the text of a nil differs
	}
	return match
}

// searchAtOnce returns the command that removes the matches from a small partition. It is one of so many searches in
// its round trip.
func (b *Backend) searchAtOnce(via route, key string, matches [][]backends.Condition, searches int) command {
	share := func(limit int) string { return strconv.Itoa(min(limit, limit*scriptsPerBatch/searches)) }
	args := []string{strconv.Itoa(maxMatchSearch), share(fieldsPerScript), ""}
	if b.names.hidesMembers() {
		args[2] = share(bytesPerScript)
	}
	for _, match := range matches {
		args = append(args, strings.Join(conditionArgs(match), keyspec.PartSeparator))
	}
	return b.removal(via, key, "", "match", args...)
}

// isTooLarge reports whether the reply to searchAtOnce asks for a search in steps.
func isTooLarge(reply rueidis.RedisResult) bool {
	status, _ := reply.ToInt64()
	return status != removedFields && status != removedPartition
}

const (
	// One step of a search reads about this much at most, and removes no more fields.
	fieldsPerStep = 1024
	bytesPerStep  = 512 << 10
	// maxListed is the most fields that HKEYS lists in about 5 ms.
	maxListed = 50_000
)

// errPartitionRemoved ends a search that has nothing left to do.
var errPartitionRemoved = errors.New("redis: the partition was removed whole")

// search removes the matches from a partition of any size, in steps that each hold Redis briefly. Redis lists the
// fields, and this process picks those to remove. The reads are not in a script, where they would cost Redis several
// times as much.
//
// It is final because a field that stays in the hash is listed, whether it holds a value or a lease. Meanwhile a
// mark in the hash keeps new fields out, so the matches go as if at once. The mark lapses like a lease, and a search
// that fails is simply begun again.
type search struct {
	*sender
	key string
	// matches has no family and no key.
	matches scopes.Set
	// server is the ID of the server whose cursor is in use. A step on any other removes the whole partition.
	server string
	// doomed is the fields that the next steps remove.
	doomed []string
}

func (s *sender) searchInSteps(ctx context.Context, key string, matches [][]backends.Condition) error {
	h := search{sender: s, key: key}
	for _, match := range matches {
		h.matches.Add(backends.Scope{Reach: backends.Matching, Match: match})
	}
	stalled := s.b.stalled.Load()
	var err error
	if stalled != nil && *stalled == key { // reading it may never succeed, and the replay must end
		_, err = h.step(ctx, nil, "partition")
	} else {
		err = h.run(ctx)
	}
	if !errors.Is(err, errPartitionRemoved) {
		return err
	}
	if stalled != nil && *stalled == key {
		s.b.stalled.CompareAndSwap(stalled, nil)
	}
	return nil
}

func (h *search) run(ctx context.Context) error {
	replies, err := h.step(ctx, nil, "begin", strconv.Itoa(maxMatchSearch), h.b.leaseTime)
	if err != nil {
		return err
	}
	facts, _ := replies[0].AsStrSlice()
	if len(facts) != 3 {
		return fmt.Errorf("redis: the invalidation script gave %d fields", len(facts))
	}
	entries, _ := strconv.Atoi(facts[0])
	h.server = facts[1]
	scanned := false
	// Where each record must be read, list does that one command at a time, which suits large ones better.
	if h.server != "" && (entries > maxListed || !h.b.names.hidesMembers()) {
		scanned, err = h.scan(ctx, entries, facts[2] == "" || h.b.names.hidesMembers())
	}
	if err == nil && !scanned {
		err = h.list(ctx)
	}
	// At least one step follows the last read. It also removes the partition's sets, into which a fill may have moved a
	// member before the search came to its lease.
	for more := true; more && err == nil; more = len(h.doomed) > 0 {
		_, err = h.read(ctx)
	}
	return err
}

// scan finds the matching fields with HSCAN. It returns false if list must do that instead.
func (h *search) scan(ctx context.Context, entries int, withValues bool) (bool, error) {
	count, stride := 1, 2
	if !withValues {
		count, stride = fieldsPerStep, 1
	}
	for cursor := "0"; ; {
		hscan := command{name: "HSCAN", key: h.key, args: []string{cursor, "COUNT", strconv.Itoa(count)}}
		if !withValues {
			hscan.args = append(hscan.args, "NOVALUES")
		}
		replies, err := h.read(ctx, hscan)
		if err != nil {
			return false, err
		}
		page, err := replies[0].AsScanEntry()
		if err != nil {
			return false, nil // refused, which Redis 6.2 cannot tell beforehand
		}
		bytes := 0
		for found := range slices.Chunk(page.Elements, stride) {
			h.pick(found[0], found[len(found)-1])
			bytes += len(found[len(found)-1])
		}
		if page.Cursor == 0 {
			return true, nil
		}
		cursor, count = strconv.FormatUint(page.Cursor, 10), nextCount(count, bytes)
		if bytes > bytesPerStep && count < fieldsPerStep/8 && entries <= maxListed {
			return false, nil // the values are large, and HKEYS does not read them
		}
	}
}

// list finds the matching fields with one HKEYS, which needs no cursor and no further permission.
func (h *search) list(ctx context.Context) error {
	h.server = ""
	replies, err := h.read(ctx, command{name: "HKEYS", key: h.key})
	if err != nil {
		return err
	}
	fields, err := replies[0].AsStrSlice()
	if err != nil {
		return err
	}
	if !h.b.names.hidesMembers() {
		for _, field := range fields {
			h.pick(field, "")
		}
		return nil
	}
	for count := 1; len(fields) > 0; {
		gets := make([]command, min(count, len(fields)))
		for i := range gets {
			gets[i] = command{name: "HGET", key: h.key, args: fields[i : i+1]}
		}
		replies, err := h.read(ctx, gets...)
		if err != nil {
			return err
		}
		bytes := 0
		for i := range gets {
			raw, err := replies[i].ToString()
			if err != nil && !isAbsent(err) {
				return err
			}
			h.pick(fields[i], raw)
			bytes += len(raw)
		}
		fields, count = fields[len(gets):], nextCount(count, bytes)
	}
	return nil
}

// nextCount returns how many records to read next, given the size of the last ones. It grows by degrees, because any
// record may be megabytes long.
func nextCount(count, bytes int) int {
	return max(min(4*count, count*bytesPerStep/max(bytes, 1), fieldsPerStep), 1)
}

// pick dooms the field if its member matches. It needs the field's value only if the naming hides the members.
func (h *search) pick(field, value string) {
	member := field
	if h.b.names.hidesMembers() {
		if r, ok := parseRecord(value); ok {
			_, member, _ = strings.Cut(r.id, keyspec.MemberSeparator)
		}
	}
	if field != generationField && field != setsField && field != searchField && h.matches.Covers("", backends.Entry{Member: member}) {
		h.doomed = append(h.doomed, field)
	}
}

// read is a step that makes the reads, and removes some of the doomed fields.
func (h *search) read(ctx context.Context, reads ...command) ([]rueidis.RedisResult, error) {
	n := min(len(h.doomed), fieldsPerStep)
	markFor := h.b.leaseTime
	if len(reads) == 0 && n == len(h.doomed) {
		markFor = "0"
	}
	replies, err := h.step(ctx, reads, "remove", append([]string{h.server, markFor}, h.doomed[:n]...)...)
	h.doomed = h.doomed[n:]
	if len(reads) > 0 && errors.Is(err, errTimeout) {
		h.b.stalled.Store(new(h.key))
	}
	return replies, err
}

// step sends the reads and then an op of invalidate.lua, in one round trip. Each step waits for the replicas, so that no
// failover between two steps undoes the first.
func (h *search) step(ctx context.Context, reads []command, op string, args ...string) ([]rueidis.RedisResult, error) {
	via := h.route(plain)
	replies := h.b.exec(ctx, via, append(slices.Clip(reads), h.b.removal(via, h.key, "", op, args...)))
	last := replies[len(reads)]
	if err := last.Error(); errors.Is(err, errNotReplicated) { // which hides the replies
		h.lagging = err
		return h.step(ctx, reads, op, args...)
	}
	if status, _ := last.ToInt64(); status == removedPartition {
		return nil, errPartitionRemoved
	}
	return replies, cmp.Or(last.Error(), replies[0].NonRedisError())
}
