package redistest

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/redis/rueidis"
)

// Server is a redis-server process that ends with its test. It is safe for concurrent use.
type Server struct {
	t    testing.TB
	args []string
	port string
	mode mode
	// secondPort is for a cluster's bus, or for TLS.
	secondPort string

	mu      sync.Mutex
	process *process
	admin   rueidis.Client
}

type mode uint8

const (
	plainMode mode = iota
	tlsMode
	clusterMode
	sentinelMode
)

// Start runs a server without persistence, with args added to its command line. Without redis-server on
// PATH it skips the test, or fails it if CACHEWRAP_REQUIRE_REDIS is 1.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	return start(t, plainMode, args)
}

func start(t testing.TB, m mode, args []string) *Server {
	t.Helper()
	requireRedis(t)
	s := &Server{t: t, mode: m, args: args}
	err := errPortTaken
	for attempt := 0; attempt < 10 && errors.Is(err, errPortTaken); attempt++ {
		s.port, s.secondPort = FreePort(), FreePort()
		s.process, err = launch(s.commandLine())
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Stop)
	return s
}

func (s *Server) commandLine() []string {
	args := []string{configFile, "--bind", host, "--port", s.port, "--save", "", "--appendonly", "no"}
	switch s.mode {
	case tlsMode:
		args = append(args, "--tls-port", s.secondPort)
	case clusterMode:
		args = append(args, "--cluster-enabled", "yes", "--cluster-port", s.secondPort)
	case sentinelMode:
		args = append(args, "--sentinel")
	}
	return append(args, s.args...)
}

// Addr returns the server's host:port.
func (s *Server) Addr() string { return net.JoinHostPort(host, s.port) }

// URL returns the server's address as a redis:// URL, without credentials.
func (s *Server) URL() string { return "redis://" + s.Addr() }

// Do runs a command on this very server, in database 0, with the password of --requirepass if Start had one.
//
// It keeps one connection, which the server may close: a sentinel sends CLIENT KILL to each server that it
// promotes or reconfigures. Do then sends the command again on a new connection. If the kill came between the
// command and its reply, the command runs twice.
func (s *Server) Do(args ...string) (reply rueidis.RedisResult) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.process == nil {
		return rueidis.NewErrorResult(errors.New("redistest: the server is stopped"))
	}
	for range maxAttempts {
		reply = s.doLocked(args)
		if !closedByServer(reply.Error()) {
			break
		}
		s.disconnectLocked()
	}
	return reply
}

// maxAttempts allows for a new connection being killed too, and still ends if the server drops every one.
const maxAttempts = 5

// closedByServer reports whether err is the end of an open connection. A timeout or a refused dial is not,
// so that Do still fails promptly on a server that is frozen or dead.
func closedByServer(err error) bool {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Op != "dial" && !op.Timeout()
	}
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

func (s *Server) disconnectLocked() {
	if s.admin != nil {
		s.admin.Close()
		s.admin = nil
	}
}

func (s *Server) doLocked(args []string) rueidis.RedisResult {
	if s.admin == nil {
		o := rueidis.ClientOption{InitAddress: []string{s.Addr()}, ForceSingleClient: true, DisableCache: true,
			DisableRetry: true, PipelineMultiplex: -1, ConnWriteTimeout: patience}
		if i := slices.Index(s.args, "--requirepass"); i >= 0 {
			o.Password = s.args[i+1]
		}
		admin, err := rueidis.NewClient(o)
		if err != nil {
			return rueidis.NewErrorResult(err)
		}
		s.admin = admin
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return s.admin.Do(ctx, s.admin.B().Arbitrary(args...).Build())
}

// must is Do for a command that has to succeed. It returns the reply if that is text.
func (s *Server) must(args ...string) string {
	s.t.Helper()
	reply := s.Do(args...)
	if err := reply.Error(); err != nil {
		s.t.Fatalf("redistest: %v: %v", args, err)
	}
	text, _ := reply.ToString()
	return text
}

// show returns a reply of any shape as text, for searching.
func (s *Server) show(args ...string) string {
	reply := s.Do(args...)
	return reply.String()
}

// Stop kills the server, if it runs.
func (s *Server) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.disconnectLocked()
	if s.process != nil {
		s.process.kill()
	}
	s.process = nil
}

// Restart kills the server, if it runs, and starts an empty one on the same port.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	var err error
	Eventually(s.t, "the server's port is free again", func() bool {
		s.process, err = launch(s.commandLine())
		return !errors.Is(err, errPortTaken)
	})
	if err != nil {
		s.t.Fatal(err)
	}
}
