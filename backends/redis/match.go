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
	maxRecordSearches = 16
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
	done, _ := reply.ToInt64()
	return done != 1
}

// search removes the matches from a partition of any size, in steps that each hold Redis briefly. Redis lists the
// fields, and this process picks those to remove.
//
// It is final because a field that stays in the hash is listed, whether it holds a value or a lease. A field that
// appears meanwhile holds a lease that was taken after the invalidation began. Nothing is kept in Redis between the
// steps, so a search that fails is simply begun again.
type search struct {
	*sender
	key     string
	matches matchSet
}

// scanPage is the reply of invalidate.lua to a scan.
type scanPage struct {
	// status is "more", "done", "gone" if there is no partition any more, or "list" if HKEYS is to be used instead.
	status, cursor, server string
	fields                 []string
}

func (s *sender) searchInSteps(ctx context.Context, key string, matches [][]backends.Condition) error {
	h := search{sender: s, key: key}
	for _, match := range matches {
		h.matches.add(match)
	}
	page := scanPage{status: "more", cursor: "0"}
	var doomed []string
	for page.status == "more" {
		var err error
		page, err = h.scan(ctx, page, doomed)
		if err != nil || page.status == "gone" {
			return err
		}
		if page.status == "list" {
			return h.searchList(ctx)
		}
		doomed, err = h.pick(ctx, page.fields)
		if err != nil {
			return err
		}
	}
	return h.remove(ctx, doomed)
}

// scan removes the doomed fields of the last page, and reads the next.
func (h *search) scan(ctx context.Context, last scanPage, doomed []string) (scanPage, error) {
	args := []string{strconv.Itoa(maxMatchSearch), strconv.Itoa(fieldsPerScript / 2), strconv.Itoa(bytesPerScript), last.cursor, last.server}
	reply, err := h.step(ctx, nil, "scan", append(args, doomed...))
	if err == nil && len(reply) < 3 {
		err = fmt.Errorf("redis: the invalidation script gave %d fields", len(reply))
	}
	if err != nil {
		return scanPage{}, err
	}
	return scanPage{status: reply[0], cursor: reply[1], server: reply[2], fields: reply[3:]}, nil
}

// searchList lists all the fields with one HKEYS, which outside a script costs Redis a tenth as much as inside. If that
// times out, the replay removes the partition whole, because it might never succeed.
func (h *search) searchList(ctx context.Context) error {
	if stalled := h.b.stalledList.Load(); stalled != nil && *stalled == h.key {
		_, err := h.step(ctx, nil, "partition", nil)
		if err == nil {
			h.b.stalledList.CompareAndSwap(stalled, nil)
		}
		return err
	}
	fields, err := h.step(ctx, &command{name: "HKEYS", key: h.key}, "remove", nil)
	if errors.Is(err, errTimeout) {
		h.b.stalledList.Store(new(h.key))
	}
	if err != nil {
		return err
	}
	fields = slices.DeleteFunc(fields, func(field string) bool { return field == generationField || field == setsField })
	doomed, err := h.pick(ctx, fields)
	if err != nil {
		return err
	}
	return h.remove(ctx, doomed)
}

// pick returns the fields whose members match.
func (h *search) pick(ctx context.Context, fields []string) (doomed []string, err error) {
	if !h.b.names.hidesMembers() {
		return slices.DeleteFunc(fields, func(member string) bool { return !h.matches.covers(member) }), nil
	}
	for ask := fieldsPerScript / 2; len(fields) > 0; {
		asked := fields[:min(ask, len(fields))]
		members, err := h.step(ctx, nil, "members", append([]string{strconv.Itoa(bytesPerScript)}, asked...))
		if err != nil || len(members) == 0 || len(members) > len(asked) {
			return nil, cmp.Or(err, fmt.Errorf("redis: the invalidation script gave %d members for %d fields", len(members), len(asked)))
		}
		for i, member := range members {
			if h.matches.covers(member) {
				doomed = append(doomed, fields[i])
			}
		}
		fields, ask = fields[len(members):], min(2*len(members), fieldsPerScript/2)
	}
	return doomed, nil
}

// remove runs at least once, because it also removes the partition's sets, into which a fill may have moved a member
// before the search came to its lease.
func (h *search) remove(ctx context.Context, doomed []string) error {
	for {
		n := min(len(doomed), fieldsPerScript/2)
		_, err := h.step(ctx, nil, "remove", doomed[:n])
		if doomed = doomed[n:]; err != nil || len(doomed) == 0 {
			return err
		}
	}
}

// step runs an op of invalidate.lua, and returns its reply if that is a list. With a read to send before it, it returns
// the reply to that. Each step waits for the replicas, so that no failover between two steps undoes the first.
func (h *search) step(ctx context.Context, read *command, op string, args []string) ([]string, error) {
	via := h.route(plain)
	var cmds []command
	if read != nil {
		cmds = append(cmds, *read)
	}
	replies := h.b.exec(ctx, via, append(cmds, h.b.removal(via, h.key, "", op, args...)))
	switch err := replies[len(replies)-1].Error(); {
	case errors.Is(err, errNotReplicated):
		h.lagging = err
		return h.step(ctx, read, op, args)
	case err != nil:
		return nil, err
	}
	if done, err := replies[0].ToInt64(); err == nil && done == 1 || isAbsent(replies[0].Error()) {
		return nil, nil
	}
	return replies[0].AsStrSlice()
}

// matchSet finds whether a member meets any of many matches, in a time that does not grow with their number.
type matchSet struct{ groups []matchGroup }

// matchGroup is the matches that have conditions at the same positions.
type matchGroup struct {
	positions []int
	// texts has the texts of each match, joined.
	texts map[string]bool
}

func (m *matchSet) add(match []backends.Condition) {
	var positions []int
	var texts string
	for _, c := range match {
		positions, texts = append(positions, c.Position), texts+c.Text+keyspec.PartSeparator
	}
	at := slices.IndexFunc(m.groups, func(g matchGroup) bool { return slices.Equal(g.positions, positions) })
	if at < 0 {
		at, m.groups = len(m.groups), append(m.groups, matchGroup{positions, map[string]bool{}})
	}
	m.groups[at].texts[texts] = true
}

// covers agrees with [backends.Scope.Covers].
func (m *matchSet) covers(member string) bool {
	texts := make([]byte, 0, 128)
	for _, g := range m.groups {
		texts = texts[:0]
		for _, position := range g.positions {
			rest := member
			for range position {
				_, rest, _ = strings.Cut(rest, keyspec.PartSeparator)
			}
			part, _, _ := strings.Cut(rest, keyspec.PartSeparator)
			texts = append(append(texts, part...), keyspec.PartSeparator...)
		}
		if g.texts[string(texts)] {
			return true
		}
	}
	return false
}
