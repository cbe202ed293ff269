package main

import (
	"flag"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the generated files in testdata")

func TestOutputIsAsCommitted(t *testing.T) {
	if err := run("testdata/shop", []string{"Shop", "Store", "Names", "awkward"}, !*update, io.Discard); err != nil {
		t.Fatalf("%v\nIf the change is meant, run this test with -update.", err)
	}
}

// The tests in testdata/shop use the committed output as an application would.
func TestOutputCompilesAndWorks(t *testing.T) {
	goCommand(t, ".", "test", "-vet=all", "./testdata/shop")
}

func TestGoGenerateReplacesBrokenOutput(t *testing.T) {
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	// The requirements are those of this module, so nothing has to be fetched.
	mod := strings.Replace(read(t, root, "go.mod"), modulePath, "example.com/app", 1) +
		"\nrequire " + modulePath + " v0.0.0\nreplace " + modulePath + " => " + strconv.Quote(root) + "\ntool " + modulePath + "/decorate/cachegen\n"
	dir := module(t, map[string]string{
		"go.mod": mod, "go.sum": read(t, root, "go.sum"),
		"app.go":           simple + "//go:generate go tool cachegen Repo\n",
		"repo_cachegen.go": "package app\n\nfunc (half *written",
	})
	goCommand(t, dir, "generate")
	if got := read(t, dir, "repo_cachegen.go"); !strings.Contains(got, "func NewCachedRepo(") {
		t.Errorf("go generate left:\n%s", got)
	}
}

func goCommand(t *testing.T, dir string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("go %s: %v\n%s", args[0], err, out)
	}
}

func read(t *testing.T, dir, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
