package redis

import (
	"crypto/sha1"
	_ "embed"
	"encoding/hex"
)

var (
	//go:embed lua/record.lua
	recordLua string
	//go:embed lua/read.lua
	readLua string
	//go:embed lua/update.lua
	updateLua string
	//go:embed lua/fill.lua
	fillLua string
	//go:embed lua/invalidate.lua
	invalidateLua string
	//go:embed lua/sweep.lua
	sweepLua string
	//go:embed lua/generation.lua
	generationLua string
	//go:embed lua/signal.lua
	signalLua string
	//go:embed lua/backlog.lua
	backlogLua string
	//go:embed lua/marker.lua
	markerLua string
	//go:embed lua/insert.lua
	insertLua string
)

// script is a Lua script that declares one key. A script with several is refused by a cluster while
// their slot migrates.
type script struct{ source, sha string }

type scripts struct {
	read, update, fill, invalidate, sweep, generation, signal, backlog, marker, insert *script

	all []*script
}

func loadScripts() scripts {
	var s scripts
	add := func(source string) *script {
		sum := sha1.Sum([]byte(source))
		s.all = append(s.all, &script{source, hex.EncodeToString(sum[:])})
		return s.all[len(s.all)-1]
	}
	s.read = add(recordLua + readLua)
	s.update = add(recordLua + updateLua)
	s.fill = add(fillLua)
	s.invalidate = add(recordLua + invalidateLua)
	s.sweep = add(recordLua + sweepLua)
	s.generation = add(generationLua)
	s.signal = add(signalLua)
	s.backlog = add(backlogLua)
	s.marker = add(markerLua)
	s.insert = add(recordLua + insertLua)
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
