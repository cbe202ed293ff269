package redistest

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"time"
)

// configFile is empty. A sentinel does not start without one to write to.
const configFile = "./redis.conf"

var errPortTaken = errors.New("redistest: the port is taken")

// process is one run of redis-server, in a directory of its own.
type process struct {
	cmd    *exec.Cmd
	dir    string
	exited chan struct{}
}

// launch returns once the server accepts connections. It learns that from the server's log, because
// whatever answers on the port may be somebody else's.
func launch(args []string) (*process, error) {
	dir, err := os.MkdirTemp("", "redistest")
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(filepath.Join(dir, configFile), nil, 0o600); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	defer func() { _ = log.Close() }()

	p := &process{cmd: exec.Command("redis-server", args...), dir: dir, exited: make(chan struct{})}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = dir, log, log
	dieWithParent(p.cmd)
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // the parent whose death kills the server is this thread
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		err := p.cmd.Start()
		if started <- err; err == nil {
			_ = p.cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	if err := p.awaitReady(log.Name()); err != nil {
		p.kill()
		return nil, err
	}
	return p, nil
}

func (p *process) awaitReady(logFile string) error {
	deadline := time.Now().Add(patience)
	for {
		over := time.Now().After(deadline)
		select {
		case <-p.exited:
			over = true
		case <-time.After(2 * time.Millisecond):
		}
		switch log, _ := os.ReadFile(logFile); {
		case bytes.Contains(log, []byte("Address already in use")):
			return errPortTaken
		case over:
			return fmt.Errorf("redistest: redis-server did not start:\n%s", log)
		case bytes.Contains(log, []byte("Ready to accept connections")), bytes.Contains(log, []byte("Sentinel ID is")):
			return nil
		}
	}
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	<-p.exited
	_ = os.RemoveAll(p.dir)
}
