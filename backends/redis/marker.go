package redis

import (
	"cmp"
	"context"
	"fmt"
	"slices"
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
	for batch := range slices.Chunk(scopes, scopesPerBatch) {
		var cmds []command
		for _, s := range batch {
			marker := b.names.marker(s.Family)
			at := slices.IndexFunc(cmds, func(c command) bool { return c.key == marker })
			if at < 0 {
				whole := b.logLine(backends.Scope{Family: s.Family})
				at = len(cmds)
				cmds = append(cmds, b.scripts.marker.call(marker, "log", decimal(backends.LogLimit), whole))
			}
			cmds[at].args = append(cmds[at].args, b.logLine(s))
		}
		err = cmp.Or(err, firstError(b.exec(ctx, b.durable(plain), cmds)))
	}
	return b.redact(err)
}

// logLine is a line of the invalidation log, as insert.lua reads it.
func (b *Backend) logLine(s backends.Scope) string {
	kind, detail := describe(s)
	return b.removal(s).key + "\n" + strings.Join([]string{kind, s.Key, detail}, "|")
}

func parseLogLine(family, line string) backends.Scope {
	kind, rest, _ := strings.Cut(line[strings.LastIndex(line, "\n")+1:], "|")
	key, detail, _ := strings.Cut(rest, "|")
	return parseScope(kind, family, key, detail)
}
