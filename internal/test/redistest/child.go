package redistest

import (
	"os/exec"
	"runtime"
	"testing"
)

// Child is a process other than a server, such as a second user of Redis. It ends with its test.
type Child struct {
	t   testing.TB
	cmd *exec.Cmd
	// exited is closed once err is set.
	exited chan struct{}
	err    error
}

// StartChild starts cmd.
func StartChild(t testing.TB, cmd *exec.Cmd) *Child {
	t.Helper()
	c := &Child{t: t, cmd: cmd, exited: make(chan struct{})}
	dieWithParent(cmd)
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // the parent whose death kills the child is this thread
		defer runtime.UnlockOSThread()
		defer close(c.exited)
		c.err = cmd.Start()
		started <- c.err
		if c.err == nil {
			c.err = cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have exited
		<-c.exited
	})
	return c
}

// Wait returns once the process has exited, with an error unless its status was zero.
func (c *Child) Wait() error {
	<-c.exited
	return c.err
}
