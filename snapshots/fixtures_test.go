package snapshots_test

import (
	"io/fs"
	"os"
	"slices"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/snapshots"
)

// The files in testdata are what users have stored. Every release must open them, so never make them anew: a new
// format gets new files.

// readFixture returns a main plan's objects in testdata/format1: a snapshot of every entry at revision 0, which
// never expires, and a journal with a floor and what invalidateWidely invalidates.
func readFixture(t testing.TB, p plan) *objects {
	o, files := newObjects(), os.DirFS("testdata/format1/"+p.name)
	must(t, fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(files, name)
		o.write(name, data)
		return err
	}))
	return o
}

func (w *world) loadFixture() {
	w.namespace, w.objects, w.config.Restore = "fixture", readFixture(w, w.plan), snapshots.RestoreBlocking
}

// startOwnServer returns the URL of a server that has each of these keys, with the content of the file after it.
func startOwnServer(w *world, keysAndFiles ...string) string {
	server := redistest.Start(w)
	for pair := range slices.Chunk(keysAndFiles, 2) {
		data, err := os.ReadFile(pair[1])
		must(w, err)
		must(w, server.Do("SET", pair[0], string(data)).Error())
	}
	return server.URL()
}

func TestTheFormat1SnapshotOpens(t *testing.T) {
	each(t, onOneMachine, mainPlans, func(w *world) {
		if w.loadFixture(); w.at == onRedis {
			w.url = startOwnServer(w)
		}
		w.start(nil).expect(either(only(args[0]), w.plan.covered))
	})
}

func TestTheFormat1IndexFindsEveryEntry(t *testing.T) {
	each(t, []topology{inMemory}, mainPlans, func(w *world) {
		w.loadFixture()
		w.config.Restore = snapshots.RestoreOnDemand
		w.start(slowly).expect(either(only(args[0]), w.plan.covered))
	})
}

// The record is that of the first entry of the exact plan, at revision 0, with an envelope that lasts until 2150.
func TestTheFormat1RedisRecordOpens(t *testing.T) {
	w := newWorld(t, inMemory, exact)
	w.namespace, w.url = "fixture", startOwnServer(w,
		"fixture:~1:gen:{songs}", "testdata/redis1/generation",
		"fixture:songs:{0:en:0}", "testdata/redis1/record")
	p := w.stranger()
	var err error
	p.family, err = w.plan.define(p, decorate.NoSnapshot())
	must(t, err)
	p.expect(func(a arg) bool { return a != args[0] })
}
