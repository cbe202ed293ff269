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
// Every invalidation is signalled, also that of an exact entry, whose tracking alone would not do: it
// says nothing of a key that Redis does not hold, while a process may well hold its value.
const (
	signalFamily    = "family"
	signalEntry     = "entry"
	signalSet       = "set"
	signalPartition = "partition"
	signalMatch     = "match"
	signalSettled   = "settled"
)

// signalName shares the slot of the key it is about, so that it is sent after that key's command on the same
// connection, and cannot overtake it.
func (b *Backend) signalName(about, kind, family, key, detail string) string {
	return b.names.signals + "{" + hashTag(about) + "}" + b.origin + "|" + kind + "|" + family + "|" + key + "|" + detail
}

func (b *Backend) signal(about, kind, family, key, detail string) command {
	return b.scripts.signal.call(b.signalName(about, kind, family, key, detail))
}

func (b *Backend) isSignal(cmd command) bool { return strings.HasPrefix(cmd.key, b.names.signals) }

// appendPlainSignal appends two commands that Redis runs sooner than the script, but refuses when it is out of memory.
// Should only the first arrive, its key expires, which is the same signal again. Until then that key could keep the
// next one from following a slot that migrates, so NX refuses that too.
func (b *Backend) appendPlainSignal(cmds []command, name string) []command {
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

// parseScope undoes describe. What it does not understand covers the whole family.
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
	if !whole {
		b.link.lose(errUnreadableSignal)
		return
	}
	switch {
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

// pushes adapts a handler of key names to rueidis, which calls it on a connection's reader goroutine, so
// it must not block. No names at all mean that the connection is gone or the database was flushed.
func pushes(each func(name string), lost func()) func([]rueidis.RedisMessage) {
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
