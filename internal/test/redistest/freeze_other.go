//go:build !unix

package redistest

// Freeze needs Unix signals, and skips the test without them.
func (s *Server) Freeze() { s.t.Skip("skipped: this system cannot stop a process") }

// Thaw undoes Freeze.
func (s *Server) Thaw() {}

// Freeze needs Unix signals, and skips the test without them.
func (c *Child) Freeze() { c.t.Skip("skipped: this system cannot stop a process") }

// Thaw undoes Freeze.
func (c *Child) Thaw() {}
