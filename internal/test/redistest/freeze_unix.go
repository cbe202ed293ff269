//go:build unix

package redistest

import "syscall"

// Freeze stops the server's process, so that its connections stay open and silent. Unlike a [Proxy], this
// also works for a node that clients and peers find by its own address.
func (s *Server) Freeze() { s.signal(syscall.SIGSTOP) }

// Thaw undoes Freeze.
func (s *Server) Thaw() { s.signal(syscall.SIGCONT) }

func (s *Server) signal(signal syscall.Signal) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.process == nil {
		return
	}
	if err := s.process.cmd.Process.Signal(signal); err != nil {
		s.t.Fatalf("redistest: %v", err)
	}
}

// Freeze stops the process with SIGSTOP.
func (c *Child) Freeze() { c.signal(syscall.SIGSTOP) }

// Thaw undoes Freeze.
func (c *Child) Thaw() { c.signal(syscall.SIGCONT) }

func (c *Child) signal(signal syscall.Signal) {
	c.t.Helper()
	if err := c.cmd.Process.Signal(signal); err != nil {
		c.t.Fatalf("redistest: %v", err)
	}
}
