package redis

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

// The replies of update.lua.
const (
	updateRefused = 0
	updateAwaited = 2 // applied, and another reader may be waiting for the lease
)

// Update implements [backends.Backend].
func (b *Backend) Update(ctx context.Context, f backends.Family, now time.Time, updates []backends.Update) []backends.Outcome {
	outcomes := make([]backends.Outcome, len(updates))
	if len(updates) == 0 {
		return outcomes
	}
	via := routeOf(f)
	cmds := make([]command, 0, len(updates)+2)
	for i, u := range updates {
		p, token := b.names.place(f.Name, u.Entry), ""
		if (u.Op == backends.Fill || u.Op == backends.Publish) && u.Value.Label == "" {
			token = b.newToken()
			outcomes[i].Token = backends.Token(generationOf(u.Token) + token)
		}
		cmds = append(cmds, b.updateCommand(f, now, p, u, token))
		if u.Op == backends.Publish {
			via = b.durable(via)
			cmds = append(cmds, b.signal(p.key, signalSet, f.Name, u.Key, u.Member))
		}
	}
	// The scripts cannot see the family's generation, which may be on another node, so it is read after them. If it
	// has changed, no read will return what they stored, and the update counts as refused. See lua/update.lua.
	cmds = append(cmds, get(b.names.watched(f.Name)), get(b.names.generation(f.Name)))
	replies := b.exec(ctx, via, cmds)
	watched := replies[len(replies)-2].Error() == nil

	var afterwards []command
	at := 0 // the index of the next reply
	for i, u := range updates {
		key := cmds[at].key
		status, err := replies[at].ToInt64()
		at++
		if u.Op == backends.Publish {
			err = cmp.Or(err, replies[at].Error()) // its signal
			at++
		}
		var current string
		if err == nil {
			current, err = b.refreshGeneration(f.Name, generationOf(u.Token), replies[len(replies)-1])
		}
		if err != nil || status == updateRefused || current != generationOf(u.Token) {
			outcomes[i] = backends.Outcome{Err: b.redact(err)}
		} else {
			outcomes[i].Applied = true
		}
		awaited := status == updateAwaited && (u.Op == backends.Fill || u.Op == backends.Release || u.Op == backends.Waive)
		if awaited || watched && u.Op == backends.Fill && outcomes[i].Applied {
			afterwards = append(afterwards, b.signal(key, signalSettled, f.Name, u.Key, u.Member))
		}
		if via == replicated && routeOf(f) == tracked { // the write used an untracked connection; a read starts tracking
			afterwards = append(afterwards, command{name: "EXISTS", key: key})
		}
	}
	b.exec(ctx, routeOf(f), afterwards) // best effort
	return outcomes
}

// updateCommand returns the script call for u. token is the entry's new token if u stores data, and otherwise empty.
func (b *Backend) updateCommand(f backends.Family, now time.Time, p place, u backends.Update, token string) command {
	ms := toMillis(u.Value.KeepUntil, u.Value.Label == "")
	if u.Op == backends.Renew || u.Op == backends.Waive {
		ms = backends.LeaseTime.Milliseconds()
	}
	r := record{state: stateUnleased, generation: generationOf(u.Token), token: token, keepUntil: ms, id: p.id}
	if token == "" || p.field != "" || r.ttl(now) <= 0 {
		op := [...]string{"fill", "publish", "renew", "release", "extend", "waive"}[u.Op]
		return b.scripts.update.call(p.key, p.field, decimal(now.UnixMilli()),
			op, string(u.Token), token, decimal(ms), setPrefix(f), u.Value.Label, string(u.Value.Data))
	}
	// Data for an exact entry, the commonest case, has a cheaper script that takes a finished record.
	var raw strings.Builder
	raw.Grow(headerSize + len(p.id) + len(u.Value.Data))
	r.write(&raw, u.Value.Data)
	px := ""
	if ttl := r.ttl(now); ttl != forever {
		px = decimal(ttl)
	}
	return b.scripts.fill.call(p.key, string(u.Token), raw.String(), px)
}

func generationOf(t backends.Token) string {
	return string(t[:min(len(t), generationSize)])
}

// Watch implements [backends.Backend]. It sets a key that every Update of the family reads in its own round trip.
func (b *Backend) Watch(ctx context.Context, family string) error {
	set := command{name: "SET", key: b.names.watched(family), args: []string{"", "PX", decimal(backends.WatchTime.Milliseconds())}}
	return b.redact(b.execOne(ctx, set).Error())
}
