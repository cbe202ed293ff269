package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/cachewrap/cachewrap/backends"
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
