package redis

import (
	"slices"
	"strconv"
	"strings"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
)

// A signal is a key that is set and deleted at once, so that Redis announces its name to every process
// that tracks the signals' prefix:
//
//	<prefix>{<hash tag>}<origin>|<kind>|<family>|<key>|<member or conditions>
//
// Every invalidation is signalled. Tracking would not be enough even for an exact entry: Redis announces nothing for
// a key that it does not hold, while a process may still have the value in memory.
const (
	signalFamily    = "family"
	signalEntry     = "entry"
	signalSet       = "set"
	signalPartition = "partition"
	signalMatch     = "match"
	signalSettled   = "settled"
)

// signalName gives a signal the hash tag of the key that it is about. Both then go to the same master on the same
// connection, where the signal runs after the removal. The other order would leave a stale value:
//  1. A's signal reaches B, which drops the entry from its memory layer.
//  2. B reads the entry again, finds the old value still in Redis, and keeps it.
//  3. A's removal runs, and no signal follows.
func (b *Backend) signalName(about, kind, family, key, detail string) string {
	return b.names.signals + "{" + hashTag(about) + "}" + b.origin + "|" + kind + "|" + family + "|" + key + "|" + detail
}

func (b *Backend) signal(about, kind, family, key, detail string) command {
	return b.scriptedSignal(b.signalName(about, kind, family, key, detail))
}

func (b *Backend) scriptedSignal(name string) command {
	if b.pubSub {
		return b.publication(name)
	}
	return b.scripts.signal.call(name)
}

func (b *Backend) isSignal(cmd command) bool { return strings.HasPrefix(cmd.key, b.names.signals) }

// appendPlainSignal sends a signal as SET and DEL, which Redis runs faster than signal.lua but refuses when it is out
// of memory. If only the SET arrives, the key expires, which repeats the signal. Until then, NX closes this race:
//  1. The key's slot starts to migrate, and the same scope is invalidated again.
//  2. The removal is redirected to the new node.
//  3. The signal finds its key on the old node, and would run there, ahead of the removal. NX refuses it.
func (b *Backend) appendPlainSignal(cmds []command, name string) []command {
	if b.pubSub {
		return append(cmds, b.publication(name)) // only a script can publish on the right master
	}
	return append(cmds, command{name: "SET", key: name, args: []string{"", "NX", "PX", b.leaseTime}}, command{name: "DEL", key: name})
}

func describe(s backends.Scope) (kind, detail string) {
	switch s.Reach {
	case backends.OneEntry:
		return signalEntry, s.Member
	case backends.Partition:
		return signalPartition, ""
	case backends.Matching:
		return signalMatch, strings.Join(conditionArgs(s.Match), ":")
	}
	return signalFamily, ""
}

// parseScope undoes describe. A signal that it does not understand is taken to cover the whole family.
func parseScope(kind, family, key, detail string) backends.Scope {
	scope := backends.Scope{Family: family}
	switch kind {
	case signalEntry, signalSet:
		scope.Reach, scope.Key, scope.Member, scope.Replaced = backends.OneEntry, key, detail, kind == signalSet
	case signalPartition:
		scope.Reach, scope.Key = backends.Partition, key
	case signalMatch:
		if match, ok := parseConditions(detail); ok {
			scope.Reach, scope.Key, scope.Match = backends.Matching, key, match
		}
	}
	return scope
}

func conditionArgs(match []backends.Condition) []string {
	var args []string
	for _, c := range match {
		args = append(args, strconv.Itoa(c.Position), c.Text)
	}
	return args
}

func parseConditions(detail string) (match []backends.Condition, ok bool) {
	for pair := range slices.Chunk(strings.Split(detail, ":"), 2) {
		position, err := strconv.ParseUint(pair[0], 10, 16)
		if err != nil || len(pair) != 2 {
			return nil, false
		}
		match = append(match, backends.Condition{Position: int(position), Text: pair[1]})
	}
	return match, true
}

// onSignal passes a signal on to the listener.
func (b *Backend) onSignal(name string) {
	_, body, _ := strings.Cut(name, "}")
	origin, body, _ := strings.Cut(body, "|")
	kind, body, _ := strings.Cut(body, "|")
	family, body, _ := strings.Cut(body, "|")
	key, detail, whole := strings.Cut(body, "|")
	switch {
	case !whole:
		b.link.lose(errUnreadableSignal)
	case origin == b.origin:
	case kind == signalSettled:
		b.host.Listener.Settled(family, backends.Entry{Key: key, Member: detail})
	default:
		b.host.Listener.Invalidated(parseScope(kind, family, key, detail))
	}
}

// onChange passes on the change of a key that this process has read.
func (b *Backend) onChange(name string) {
	if !strings.HasPrefix(name, b.names.own) {
		b.host.Listener.Changed(name)
	}
}

// pushHandler adapts a handler of key names to rueidis, which calls it on a connection's reader goroutine, so it must
// not block. A nil list means that the connection was lost or the database flushed.
func pushHandler(each func(name string), lost func()) func([]rueidis.RedisMessage) {
	return func(messages []rueidis.RedisMessage) {
		if messages == nil {
			lost()
		}
		for _, message := range messages {
			if name, err := message.ToString(); err == nil {
				each(name)
			}
		}
	}
}
