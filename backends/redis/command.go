package redis

import (
	"context"
	"crypto/sha1"
	"embed"
	"encoding/hex"
	"slices"

	"github.com/redis/rueidis"
)

// command is a Redis command, or a script call, with one key.
type command struct {
	name   string
	script *script
	key    string
	args   []string
	// shareable marks a GET at the head of a batch. Batches in one pipeline send it once, and share the reply.
	shareable bool
	// withID adds a random ID to the arguments, a new one each time the command is sent.
	withID bool
	// redirected is the master that a cluster has redirected the command to, if that master is known.
	redirected *node
	// inOrder leaves a lost script or a redirect to the caller, which sends the command again with those behind it.
	// withSource sends its script's source.
	inOrder, withSource bool
}

func get(key string) command { return command{name: "GET", key: key} }

func (c command) mayWrite() bool { return c.name != "GET" }

func (c command) build(b rueidis.Builder, withSource bool) rueidis.Completed {
	if c.withID {
		c.args = append(slices.Clip(c.args), randomID())
	}
	switch {
	case c.script == nil:
		return b.Arbitrary(c.name).Keys(c.key).Args(c.args...).Build()
	case withSource || c.withSource:
		return b.Arbitrary("EVAL", c.script.source, "1").Keys(c.key).Args(c.args...).Build()
	default:
		return b.Arbitrary("EVALSHA", c.script.sha, "1").Keys(c.key).Args(c.args...).Build()
	}
}

func doMulti(ctx context.Context, client rueidis.Client, cmds []command, withSource bool) []rueidis.RedisResult {
	built := make([]rueidis.Completed, len(cmds))
	for i, cmd := range cmds {
		built[i] = cmd.build(client.B(), withSource)
	}
	return client.DoMulti(ctx, built...)
}

//go:embed lua/*.lua
var luaFiles embed.FS

// script is a Lua script. It declares one key, because a cluster refuses a script with several while their slot migrates.
type script struct{ source, sha string }

type scripts struct {
	read, update, fill, invalidate, sweep, generation, signal, publish, backlog, marker, insert *script

	all []*script
}

func loadScripts() (s scripts) {
	load := func(files ...string) *script {
		var source []byte
		for _, file := range files {
			text, _ := luaFiles.ReadFile("lua/" + file) // embedded, so it cannot fail
			source = append(source, text...)
		}
		sum := sha1.Sum(source)
		s.all = append(s.all, &script{string(source), hex.EncodeToString(sum[:])})
		return s.all[len(s.all)-1]
	}
	s.read = load("hit.lua", "record.lua", "read.lua")
	s.update = load("record.lua", "update.lua")
	s.fill = load("fill.lua")
	s.invalidate = load("record.lua", "invalidate.lua")
	s.sweep = load("record.lua", "sweep.lua")
	s.generation = load("generation.lua")
	s.signal = load("signal.lua")
	s.publish = load("publish.lua")
	s.backlog = load("backlog.lua")
	s.marker = load("marker.lua")
	s.insert = load("record.lua", "insert.lua")
	return s
}

func (s *script) call(key string, args ...string) command {
	return command{script: s, key: key, args: args}
}

// flag is a boolean as the scripts take it.
func flag(set bool) string {
	if set {
		return "1"
	}
	return ""
}
