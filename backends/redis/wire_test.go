package redis_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"net"
	"sync"
	"testing"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

// wire is a connection whose bytes a test can see, and change in place. Either function may be nil.
type wire struct {
	net.Conn
	sending, received func([]byte)
}

func (w *wire) Write(data []byte) (int, error) {
	if w.sending != nil {
		w.sending(data)
	}
	return w.Conn.Write(data)
}

func (w *wire) Read(data []byte) (int, error) {
	n, err := w.Conn.Read(data)
	if w.received != nil {
		w.received(data[:n])
	}
	return n, err
}

// openWired returns a patient backend that shows each of its connections to tap before it uses it.
func openWired(t *testing.T, url string, tap func(*wire), opts ...redis.Option) *redis.Backend {
	t.Helper()
	o := rueidis.MustParseURL(url)
	o.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
		conn, err := d.DialContext(ctx, "tcp", addr)
		if err != nil {
			return nil, err
		}
		w := &wire{Conn: conn}
		tap(w)
		return w, nil
	}
	b, err := redis.New(o, append(opts, patient())...)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// pausing is a connection that calls pause in the middle of a write, just after the bytes of mark.
type pausing struct {
	net.Conn
	mark  []byte
	pause func()
}

func (c pausing) Write(data []byte) (int, error) {
	at := bytes.Index(data, c.mark)
	if at < 0 {
		return c.Conn.Write(data)
	}
	first, err := c.Conn.Write(data[:at+len(c.mark)])
	if err != nil {
		return first, err
	}
	c.pause()
	rest, err := c.Conn.Write(data[first:])
	return first + rest, err
}

func TestATokenThatWasInvalidatedInTheMiddleOfAReadDoesNotComeBack(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	paused, resume := make(chan struct{}), make(chan struct{})
	backend := openWired(t, s.URL(), func(w *wire) {
		w.Conn = pausing{w.Conn, []byte("PX\r\n$4\r\n5000\r\n"), sync.OnceFunc(func() { close(paused); <-resume })} // the end of the lease's SET
	})
	slow, other := view(t, peer.Connect(t, backend, app()), planner.String), view(t, connect(t, s.URL()), planner.String)
	e, read := slow.Entry(1), make(chan backends.Result)
	go func() { read <- slow.Try(e, backends.Load) }()
	<-paused
	peer.Await(t, "the lease is stored", func() bool { return do(t, s, "EXISTS", keyOf(slow, e)) == "1" })
	shared := other.Try(e, backends.Load)
	other.Invalidate(other.Scope(backends.OneEntry, e))
	close(resume)
	if r := <-read; r.Lease != backends.Granted {
		t.Errorf("the read gave %+v; want a lease", r)
	}
	if other.Change(backends.Update{Entry: e, Op: backends.Fill, Token: shared.Token, Value: other.Data("old")})[0].Applied {
		t.Error("the late fill was accepted")
	}
}
