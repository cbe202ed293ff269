package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// simple uses what is yet to be generated, as real packages do.
const simple = `package app

import "context"

type Repo interface {
	Get(ctx context.Context, id int) (string, error)
}

var rules RepoRules
`

func TestEarlierOutputMakesNoDifference(t *testing.T) {
	dir := module(t, map[string]string{"app.go": simple})
	generate(t, dir, "Repo")
	want := read(t, dir, "repo_cachegen.go")
	for name, earlier := range map[string]string{
		"current":         want,
		"empty":           "",
		"cut short":       want[:len(want)/2],
		"merge conflict":  "<<<<<<< HEAD\n" + want,
		"another package": "package other\n\nimport \"example.com/gone\"\n\ntype Repo gone.Repo\n",
	} {
		write(t, dir, "repo_cachegen.go", earlier)
		write(t, dir, "other_cachegen.go", earlier)
		if generate(t, dir, "Repo"); read(t, dir, "repo_cachegen.go") != want {
			t.Errorf("%s: the output differs", name)
		}
	}
}

func TestCheckFailsForStaleOutputAndLeavesIt(t *testing.T) {
	const stale = "package app\n"
	dir := module(t, map[string]string{"app.go": simple, "repo_cachegen.go": stale})
	if err := run(dir, []string{"Repo"}, true, io.Discard); err == nil || !strings.Contains(err.Error(), "repo_cachegen.go is not current") {
		t.Errorf("got %v", err)
	}
	if read(t, dir, "repo_cachegen.go") != stale {
		t.Error("the file was written")
	}
}

func TestOutputKeepsTheBuildConstraint(t *testing.T) {
	dir := module(t, map[string]string{"app.go": "//go:build !never\n\n" + simple})
	generate(t, dir, "Repo")
	if got := read(t, dir, "repo_cachegen.go"); !strings.Contains(got, "\n//go:build !never\n\npackage app") {
		t.Errorf("got:\n%s", got)
	}
}

func TestAMethodThatCannotBeCachedIsNamedWithTheReason(t *testing.T) {
	dir := module(t, map[string]string{"app.go": `package app
import "context"
type Repo interface {
	Fine(context.Context) (int, error)
	Each(ctx context.Context, visit []func()) (int, error)
	Len(context.Context) int
	Plain(int) (int, error)
	Save(context.Context, int) error
	Twice(context.Context, context.Context) (int, error)
	Watch(context.Context) (<-chan int, error)
}`})
	const want = `cachegen: Repo.Each cannot be cached: its argument visit holds a function, which cannot be part of a key
cachegen: Repo.Len can neither be cached nor invalidate: its last result is not an error
cachegen: Repo.Plain cannot be cached: it takes no context.Context
cachegen: Repo.Save cannot be cached: it returns only an error
cachegen: Repo.Twice cannot be cached: its argument 1 holds a context, which cannot be part of a key
cachegen: Repo.Watch cannot be cached: its result holds a channel, which cannot be stored
`
	if got := generate(t, dir, "Repo"); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

func TestBadInputIsExplainedAndNothingIsWritten(t *testing.T) {
	const other = `package other
import "example.com/app/other/internal/deep"
type hidden int
type Sealed interface{ seal() error }
type Private interface{ Get() (hidden, error) }
type Deep interface{ Get() (deep.T, error) }`
	const withOther = "import \"example.com/app/other\"\n"
	for _, c := range []struct{ source, want string }{
		{"", "declares no type Repo"},
		{"type Repo struct{}", "Repo is not an interface"},
		{"type Repo interface{ ~int }", "Repo is a constraint"},
		{"type Repo interface{ Len() int }", "no method that returns an error"},
		{"type Repo interface{ Get(", "app.go:3:"},
		{"type Repo interface{ Get() ([]Missing, error) }", "undefined: Missing"},
		{"type Repo interface{ Inner; Close() error }\ntype Inner interface{ Missing }", "undefined: Missing"},
		{"import \"example.com/app/gone\"\ntype Repo interface{ Get(gone.T) error }", "could not import example.com/app/gone"},
		{"type Repo interface{ Close() error }\ntype RepoRules int", "needs the name RepoRules"},
		{"type T int\ntype Inner interface{ Put(T) error }\ntype Repo[T any] interface{ Inner }", "Repo.Put: the type parameter T hides"},
		{withOther + "type Repo = other.Sealed", "Repo.seal: seal is private to example.com/app/other"},
		{withOther + "type Repo = other.Private", "Repo.Get: the type example.com/app/other.hidden cannot be named"},
		{withOther + "type Repo = other.Deep", "internal/deep.T cannot be named"},
	} {
		dir := module(t, map[string]string{
			"app.go": "package app\n\n" + c.source, "good.go": "package app\ntype Good interface{ Close() error }",
			"other/other.go": other, "other/internal/deep/deep.go": "package deep\ntype T int",
		})
		if err := run(dir, []string{"Good", "Repo"}, false, io.Discard); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s\ngot %v, want %q", c.source, err, c.want)
		}
		if _, err := os.Stat(filepath.Join(dir, "good_cachegen.go")); err == nil {
			t.Errorf("%s\na file was written", c.source)
		}
	}
}

func TestTwoInterfacesCannotShareAFile(t *testing.T) {
	dir := module(t, map[string]string{"app.go": simple + "type repo = Repo"})
	if err := run(dir, []string{"Repo", "repo"}, false, io.Discard); err == nil || !strings.Contains(err.Error(), "repo_cachegen.go") {
		t.Errorf("got %v", err)
	}
}

func TestADirectoryWithoutAPackageIsExplained(t *testing.T) {
	if err := run(module(t, nil), []string{"Repo"}, false, io.Discard); err == nil || !strings.Contains(err.Error(), "no Go files") {
		t.Errorf("got %v", err)
	}
}

// generate returns the messages.
func generate(t *testing.T, dir string, interfaces ...string) string {
	t.Helper()
	var messages strings.Builder
	if err := run(dir, interfaces, false, &messages); err != nil {
		t.Fatal(err)
	}
	return messages.String()
}

func module(t *testing.T, files map[string]string) string {
	t.Helper()
	t.Setenv("GOPROXY", "off")
	t.Setenv("GOWORK", "off")
	dir := t.TempDir()
	write(t, dir, "go.mod", "module example.com/app\n\ngo 1.26.0\n")
	for name, content := range files {
		write(t, dir, name, content)
	}
	return dir
}

func write(t *testing.T, dir, name, content string) {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}
