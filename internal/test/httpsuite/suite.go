package main

import (
	"bufio"
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	suiteName    = "http-cache-tests"
	suiteVersion = "0.4.5"
)

var (
	//go:embed loopback.cjs
	loopbackScript []byte
	//go:embed list.mjs
	listScript string
)

// suite is the installed package, in root below dir.
type suite struct{ dir, root string }

func install(ctx context.Context, dir string) (*suite, error) {
	dir, err := filepath.Abs(filepath.Join(dir, suiteVersion))
	if err != nil {
		return nil, err
	}
	s := &suite{dir, filepath.Join(dir, "node_modules", suiteName)}
	if _, err := os.Stat(filepath.Join(dir, "package-lock.json")); err == nil {
		return s, nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	npm := exec.CommandContext(ctx, "npm", "install", "--prefix", dir, "--ignore-scripts", "--no-audit", "--no-fund", suiteName+"@"+suiteVersion)
	if out, err := npm.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("installing %s, which needs node and npm: %w\n%s", suiteName, err, out)
	}
	return s, nil
}

func (s *suite) node(ctx context.Context, env []string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "node", args...)
	cmd.Dir, cmd.Env, cmd.Stderr = s.root, append(os.Environ(), env...), os.Stderr
	return cmd
}

func (s *suite) list(ctx context.Context) ([]test, error) {
	return outputOf[[]test](s.node(ctx, nil, "--input-type=module", "--eval", listScript), "listing the tests")
}

func (s *suite) runClient(ctx context.Context, base string) (results, error) {
	env := []string{"npm_config_base=" + base, "npm_config_id=", "npm_package_config_id="}
	return outputOf[results](s.node(ctx, env, "cli.mjs"), "running the tests")
}

func outputOf[T any](cmd *exec.Cmd, doing string) (v T, err error) {
	out, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(out, &v)
	}
	if err != nil {
		return v, fmt.Errorf("%s: %w", doing, err)
	}
	return v, nil
}

// startOrigin returns once the origin has said where it listens.
func (s *suite) startOrigin(ctx context.Context) (origin *url.URL, stop func(), err error) {
	preload := filepath.Join(s.dir, "loopback.cjs")
	if err := os.WriteFile(preload, loopbackScript, 0o644); err != nil {
		return nil, nil, err
	}
	env := []string{"npm_config_protocol=http", "npm_config_port=0", "npm_config_pidfile=" + filepath.Join(s.dir, "origin.pid")}
	cmd := s.node(ctx, env, "--require", preload, "server/server.mjs")
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, nil, fmt.Errorf("starting the origin: %w", err)
	}
	stop = func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait() // it reports the kill
	}
	line, _ := bufio.NewReader(out).ReadString('\n')
	origin, err = url.Parse(strings.TrimSpace(strings.TrimPrefix(line, "Listening on ")))
	if err != nil || origin.Hostname() != "127.0.0.1" {
		stop()
		return nil, nil, fmt.Errorf("the origin is not listening on 127.0.0.1; it said %q", line)
	}
	return origin, stop, nil
}
