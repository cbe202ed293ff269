package harness

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// Tap is a TCP proxy before a Redis server that counts round trips. It ends with its test.
//
// A round trip begins with a command that is the first on its connection, or the first since the server
// last sent something there. So a pipeline is one trip, and two connections used at once are two. PING does
// not count, since clients send it by the clock; all other background traffic does.
type Tap struct {
	listener net.Listener
	trips    atomic.Int64
}

// NewTap listens on a loopback port for connections to the server at addr.
func NewTap(tb testing.TB, addr string) *Tap {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	t := &Tap{listener: listener}
	// Not the test's context, which ends before the clients are closed.
	ctx, stop := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	workers.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			workers.Go(func() { t.serve(ctx, client, addr) })
		}
	})
	tb.Cleanup(func() {
		_ = listener.Close()
		stop()
		workers.Wait()
	})
	return t
}

// Addr returns the tap's host:port.
func (t *Tap) Addr() string { return t.listener.Addr().String() }

// RoundTrips returns how many round trips began while work ran.
func (t *Tap) RoundTrips(work func()) int {
	before := t.trips.Load()
	work()
	return int(t.trips.Load() - before)
}

func (t *Tap) serve(ctx context.Context, client net.Conn, addr string) {
	defer func() { _ = client.Close() }()
	server, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()
	ctx, hangUp := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _, _ = client.Close(), server.Close() })

	var unanswered atomic.Bool
	var replies sync.WaitGroup
	replies.Go(func() {
		defer hangUp()
		_, _ = io.Copy(answerer{client, &unanswered}, server)
	})
	t.relayCommands(server, client, &unanswered)
	hangUp()
	replies.Wait()
}

// relayCommands passes on together what arrived together, or an early reply would split a pipeline in two.
func (t *Tap) relayCommands(server io.Writer, client io.Reader, unanswered *atomic.Bool) {
	const largestPipeline = 1 << 20
	out := bufio.NewWriterSize(server, largestPipeline)
	in := bufio.NewReaderSize(io.TeeReader(client, out), largestPipeline)
	for {
		name, err := readCommand(in)
		if err != nil {
			return
		}
		if !strings.EqualFold(name, "PING") && !unanswered.Swap(true) {
			t.trips.Add(1)
		}
		if in.Buffered() == 0 && out.Flush() != nil {
			return
		}
	}
}

// readCommand reads an array of bulk strings, and returns the first.
func readCommand(in *bufio.Reader) (name string, err error) {
	var words, size int
	if _, err := fmt.Fscanf(in, "*%d\n", &words); err != nil {
		return "", err
	}
	for i := range words {
		if _, err := fmt.Fscanf(in, "$%d\n", &size); err != nil {
			return "", err
		}
		word := make([]byte, size+len("\r\n"))
		if _, err := io.ReadFull(in, word); err != nil {
			return "", err
		}
		if i == 0 {
			name = string(word[:size])
		}
	}
	return name, nil
}

// answerer notes an answer before the client can see it, and so before it can send its next command.
type answerer struct {
	client     io.Writer
	unanswered *atomic.Bool
}

func (a answerer) Write(p []byte) (int, error) {
	a.unanswered.Store(false)
	return a.client.Write(p)
}
