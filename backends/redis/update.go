package redis

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

// The replies of update.lua.
const (
	updateRefused  = 0
	updateAwaited  = 2 // applied, and another reader may be waiting for the lease
	updateTooLarge = 3 // not applied, because the record is over the part's limit
)

// pendingUpdate is an Update, and where its outcome goes.
type pendingUpdate struct {
	*backends.Update
	outcome *backends.Outcome
}

func (u pendingUpdate) size() int {
	return len(u.Key) + len(u.Member) + len(u.Value.Data) + len(u.Value.Label)
}

func (u pendingUpdate) stores() bool { return u.Op == backends.Fill || u.Op == backends.Publish }

// updating is one call of [Backend.Update].
type updating struct {
	*Backend
	family backends.Family
	now    time.Time
	// hold is the batch's [holdTime].
	hold string
}

// Update implements [backends.Backend].
func (b *Backend) Update(ctx context.Context, f backends.Family, now time.Time, updates []backends.Update) []backends.Outcome {
	outcomes, pending := make([]backends.Outcome, len(updates)), make([]pendingUpdate, len(updates))
	for i := range updates {
		pending[i] = pendingUpdate{&updates[i], &outcomes[i]}
		if pending[i].stores() || updates[i].Op == backends.Extend {
			b.sweeper.observe(f.Name, now, updates[i].Value)
		}
	}
	up := updating{Backend: b, family: f, now: now, hold: holdTime(len(updates))}
	unsent, err := inParts(ctx, b.partTurns, pending, pendingUpdate.size, func(part []pendingUpdate, limit int) ([]pendingUpdate, error) {
		return up.updatePart(ctx, part, limit)
	})
	for _, u := range unsent {
		u.outcome.Err = b.redact(err)
	}
	return outcomes
}

// updatePart makes the updates of one part, except those that it returns, whose records are over the limit. Its error
// is as [inParts] expects.
func (up updating) updatePart(ctx context.Context, part []pendingUpdate, limit int) (large []pendingUpdate, failure error) {
	f, via := up.family, routeOf(up.family)
	cmds := make([]command, 0, len(part)+2)
	for _, u := range part {
		p, token := up.names.place(f.Name, u.Entry), ""
		if u.stores() {
			token = up.newToken()
		}
		if u.stores() && u.Value.Label == "" {
			u.outcome.Token = backends.Token(generationOf(u.Token) + token)
		}
		cmds = append(cmds, up.updateCommand(p, u, token, limit))
		if u.Op == backends.Publish {
			via = up.durable(via)
			cmds = append(cmds, up.signal(p.key, signalSet, f.Name, u.Key, u.Member))
		}
	}
	fills := slices.ContainsFunc(part, func(u pendingUpdate) bool { return u.Op == backends.Fill })
	if fills {
		cmds = append(cmds, up.askIfWatched(via))
	}
	// The scripts cannot see the family's generation, which may be on another node, so it is read after them. If it
	// has changed, no read will return what they stored, and the update counts as refused. See lua/update.lua.
	cmds = append(cmds, get(up.names.generation(f.Name)))
	replies := up.exec(ctx, via, cmds)
	watched := fills && replies[len(replies)-2].Error() == nil

	var afterwards []command
	at := 0 // the index of the next reply
	for _, u := range part {
		key := cmds[at].key
		status, err := replies[at].ToInt64()
		at++
		if u.Op == backends.Publish {
			err = cmp.Or(err, replies[at].Error()) // its signal
			at++
		}
		if status == updateTooLarge {
			*u.outcome, large = backends.Outcome{}, append(large, u)
			continue
		}
		var current string
		if err == nil {
			current, err = up.refreshGeneration(f.Name, generationOf(u.Token), replies[len(replies)-1])
		}
		if err != nil || status == updateRefused || current != generationOf(u.Token) {
			*u.outcome = backends.Outcome{Err: up.redact(err)}
		} else {
			u.outcome.Applied = true
		}
		awaited := status == updateAwaited && (u.Op == backends.Fill || u.Op == backends.Release || u.Op == backends.Waive)
		if awaited || watched && u.Op == backends.Fill && u.outcome.Applied {
			afterwards = append(afterwards, up.signal(key, signalSettled, f.Name, u.Key, u.Member))
		}
		if via == replicated && routeOf(f) == tracked && u.outcome.Applied { // the write used an untracked connection
			afterwards = append(afterwards, up.scripts.update.call(key, "", "0", "track"))
		}
	}
	after := up.exec(ctx, routeOf(f), afterwards)
	up.logRefusal("Redis refused what follows a write, so waiting processes and watchers may learn of it late", firstError(after))
	return large, cmp.Or(failureOf(replies), failureOf(after))
}

// askIfWatched returns a command that succeeds if the family is watched. On a tracked connection it is a write that
// changes nothing, because after a read Redis would track the key for as long as it is absent.
func (up updating) askIfWatched(via route) command {
	key := up.names.watched(up.family.Name)
	if via == tracked {
		return command{name: "SET", key: key, args: []string{"", "XX", "KEEPTTL"}}
	}
	return get(key)
}

// updateCommand returns the script call for u. token is the entry's new token if u stores a value, and otherwise empty.
func (up updating) updateCommand(p place, u pendingUpdate, token string, limit int) command {
	now, ms := up.now, toMillis(u.Value.KeepUntil, u.Value.Label == "")
	if u.Op == backends.Renew || u.Op == backends.Waive {
		ms = backends.LeaseTime.Milliseconds()
	}
	r := record{state: stateUnleased, generation: generationOf(u.Token), token: token, keepUntil: ms, id: p.id}
	if !u.stores() || u.Value.Label != "" || p.field != "" || r.ttl(now) <= 0 {
		if limit != noLimit {
			limit += len(u.Value.Data) // an old value is often as large as the new one, which the part has allowed for
		}
		op := [...]string{"fill", "publish", "renew", "release", "extend", "waive"}[u.Op]
		return up.scripts.update.call(p.key, p.field, decimal(now.UnixMilli()),
			op, string(u.Token), token, decimal(ms), setPrefix(up.family), u.Value.Label, string(u.Value.Data), limitArg(limit), up.hold)
	}
	// Data for an exact entry, the commonest case, has a cheaper script that takes a finished record.
	var raw strings.Builder
	raw.Grow(headerSize + len(p.id) + len(u.Value.Data))
	r.write(&raw, u.Value.Data)
	px := ""
	if ttl := r.ttl(now); ttl != forever {
		px = decimal(ttl)
	}
	return up.scripts.fill.call(p.key, string(u.Token), raw.String(), px)
}

func generationOf(t backends.Token) string {
	return string(t[:min(len(t), generationSize)])
}

// Watch implements [backends.Backend]. It sets a key that every Update of the family reads in its own round trip.
func (b *Backend) Watch(ctx context.Context, family string) error {
	set := command{name: "SET", key: b.names.watched(family), args: []string{"", "PX", decimal(backends.WatchTime.Milliseconds())}}
	err := b.execOne(ctx, set).Error()
	b.logRefusal("Redis refused to note a watcher, which may learn of other processes' loads late", err)
	return b.redact(err)
}
