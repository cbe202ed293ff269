package compat

import (
	"archive/zip"
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

const (
	// release is the commit whose processes share a Redis with those of the working tree during a deploy.
	release = "f8a4541"
	// root is the working tree.
	root = "../../.."
)

// checkOutRelease returns a folder with the release's source. The folder is kept, because the build cache has
// packages by their path.
func checkOutRelease(t *testing.T) string {
	t.Helper()
	archive, err := exec.Command("git", "-C", root, "archive", "--format=zip", release).Output()
	if err != nil {
		t.Skipf("skipped: this needs git, and a clone that has the release's commit %s; try git fetch --unshallow (%v)", release, err)
	}
	tools := filepath.Join(root, ".tools")
	kept := filepath.Join(tools, "release-"+release)
	if _, err := os.Stat(kept); err == nil {
		return kept
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	succeed(t, err)
	succeed(t, os.MkdirAll(tools, 0o750))
	partial, err := os.MkdirTemp(tools, "partial")
	succeed(t, err)
	defer func() { succeed(t, os.RemoveAll(partial)) }()
	succeed(t, os.CopyFS(partial, files))
	if err := os.Rename(partial, kept); !os.IsExist(err) { // another run may have been quicker
		succeed(t, err)
	}
	return kept
}

// build compiles testdata/process with the module in dir. It uses the race detector if the test does, since the
// standard library and the dependencies have then been compiled that way already.
func build(t *testing.T, dir string) (program string) {
	t.Helper()
	pattern, err := filepath.Abs("testdata/process/*.go")
	succeed(t, err)
	sources, err := filepath.Glob(pattern)
	succeed(t, err)
	program = filepath.Join(t.TempDir(), "process.exe")
	args := []string{"-C", dir, "build", "-ldflags=-s -w", "-o", program}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	cmd := exec.Command("go", append(args, sources...)...)
	cmd.Env = append(os.Environ(), "GOWORK=off")
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building with %s: %v\n%s", dir, err, output)
	}
	return program
}

// process is a running testdata/process, whose comment lists the commands.
type process struct {
	t        *testing.T
	name     string
	commands io.Writer
	output   *os.File
	answers  *bufio.Reader
}

func start(t *testing.T, name, program string) process {
	t.Helper()
	cmd := exec.Command(program)
	commands, err := cmd.StdinPipe()
	succeed(t, err)
	output, far, err := os.Pipe()
	succeed(t, err)
	t.Cleanup(func() { succeed(t, output.Close()) })
	cmd.Stdout, cmd.Stderr, cmd.Env = far, os.Stderr, append(os.Environ(), "GORACE=halt_on_error=1")
	redistest.StartChild(t, cmd)
	succeed(t, far.Close())
	return process{t, name, commands, output, bufio.NewReader(output)}
}

func (p process) ask(words ...string) string {
	p.t.Helper()
	_ = p.output.SetReadDeadline(time.Now().Add(time.Minute)) // not every system has deadlines on pipes
	_, err := fmt.Fprintln(p.commands, strings.Join(words, " "))
	succeed(p.t, err)
	answer, err := p.answers.ReadString('\n')
	if err != nil {
		p.t.Fatalf("%s: %v: %v", p.name, words, err)
	}
	return strings.TrimSpace(answer)
}

// expect fails unless the answer begins with want.
func (p process) expect(want string, words ...string) {
	p.t.Helper()
	if got := p.ask(words...); !strings.HasPrefix(got, want) {
		p.t.Fatalf("%s: %v gives %q; want %q", p.name, words, got, want)
	}
}

func (p process) do(words ...string) {
	p.t.Helper()
	p.expect("ok", words...)
}

// await repeats a command until its answer begins with want.
func (p process) await(want string, words ...string) {
	p.t.Helper()
	redistest.Eventually(p.t, fmt.Sprintf("%s: %v gives %q", p.name, words, want), func() bool {
		return strings.HasPrefix(p.ask(words...), want)
	})
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
