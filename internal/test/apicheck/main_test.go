package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/tools/txtar"
)

const release = `
-- go.mod --
module example.com/m

go 1.26
-- cache/cache.go --
package cache

import "example.com/m/internal/engine"

const Limit, Share = 10, 0.5

var Default Ref

type Ref struct{ name string }

type Cache[K comparable] struct {
	Size int
	base
	state *engine.State
	load  func(K)
}

func (c *Cache[K]) Get(key K) engine.Result { return 0 }

type base struct{}

func (base) Close() {}

type Backend interface{ Close() }

type settings struct{ limit int }

type Setter func(*settings)

type Option interface{ apply() }

type TTL int

func (TTL) apply() {}

func New[K comparable](...Option) *Cache[K] { return nil }
-- internal/engine/engine.go --
package engine

type State struct{ Limit int }

type Result int

func Start() {}
-- extra/extra.go --
package extra
-- tool/main.go --
package main

func main() {}
`

func writeModule(t *testing.T, text string) string {
	t.Helper()
	dir := t.TempDir()
	files, err := txtar.FS(txtar.Parse([]byte(text)))
	if err == nil {
		err = os.CopyFS(dir, files)
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestOnlyIncompatibleChangesFail(t *testing.T) {
	file := filepath.Join(t.TempDir(), "release.txt")
	if err := record(file, writeModule(t, release), "v1"); err != nil {
		t.Fatal(err)
	}
	for _, tc := range []struct{ name, old, new, complaint string }{
		{"nothing changes", "", "", ""},
		{"a function is added", "type TTL int", "type TTL int\nfunc Open() {}", ""},
		{"a package is added", "-- extra/", "-- more/more.go --\npackage more\n-- extra/", ""},
		{"unexported fields change", "state *engine.State", "a, b []engine.State", ""},
		{"a comparable struct's fields move to an internal package", "name string", "state engine.State", ""},
		{"an embedded struct moves to an internal package", "\tbase\n\tstate *engine.State\n\tload  func(K)\n}",
			"\tcore *engine.State\n}\nfunc (Cache[K]) Close() {}", ""},
		{"an option's fields move to an internal package", "settings struct{ limit int }", "settings engine.State", ""},
		{"an internal package changes", "func Start() {}", "", ""},
		{"a name is removed", "var Default Ref", "", "Default: removed"},
		{"a field changes type", "Size int", "Size int64", "Size: changed from int to int64"},
		{"a method changes type", "Get(key K)", "Get(key *K)", "Get: changed"},
		{"an interface gets a method", "interface{ Close() }", "interface{ Close(); Flush() }", "Backend.Flush: added"},
		{"a promoted method is removed", "func (base) Close() {}", "", "Close"},
		{"a constant changes", "10, 0.5", "10, 0.25", "Share: value changed"},
		{"a struct stops being comparable", "name string", "name []byte", "old is comparable, new is not"},
		{"a type stops being an option", "func (TTL) apply() {}", "", "TTL: no longer implements"},
		{"a package is removed", "-- extra/extra.go --\npackage extra\n", "", "example.com/m/extra: removed"},
		{"a command becomes internal", "-- tool/", "-- internal/tool/", "example.com/m/tool: removed"},
		{"the module does not compile", "return nil", "return 1", "go list"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			t.Parallel()
			if !strings.Contains(release, tc.old) {
				t.Fatalf("the release has no %q", tc.old)
			}
			err := check(file, writeModule(t, strings.Replace(release, tc.old, tc.new, 1)))
			if (err != nil) != (tc.complaint != "") || err != nil && !strings.Contains(err.Error(), tc.complaint) {
				t.Errorf("got %v, want the complaint %q", err, tc.complaint)
			}
		})
	}
}

func TestAnEmptyRecordIsRefused(t *testing.T) {
	dir := writeModule(t, release+"-- release.txt --\n")
	if check(filepath.Join(dir, "release.txt"), dir) == nil {
		t.Error("the check passed with nothing to compare")
	}
}
