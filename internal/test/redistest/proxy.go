package redistest

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"
)

// Proxy passes TCP connections on to a server, until it is told to break them. It ends with its test, and
// is safe for concurrent use.
type Proxy struct {
	target   string
	listener net.Listener
	workers  sync.WaitGroup

	mu sync.Mutex
	// whole ends when the proxy is cut, and with it every connection.
	whole context.Context
	cut   context.CancelFunc
	// voice is closed unless the proxy is silent.
	voice  chan struct{}
	silent bool
	delay  time.Duration
}

// NewProxy listens on a loopback port for connections to the server at addr.
func NewProxy(t testing.TB, addr string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{target: addr, listener: listener, voice: make(chan struct{})}
	close(p.voice)
	p.whole, p.cut = context.WithCancel(context.Background())
	p.workers.Go(p.accept)
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
		p.workers.Wait()
	})
	return p
}

// Addr returns the proxy's host:port.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// URL returns the proxy's address as a redis:// URL.
func (p *Proxy) URL() string { return "redis://" + p.Addr() }

// Cut drops every connection with the bytes it holds, and hangs up on new ones.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut()
}

// Silence holds all bytes in both directions, also those of new connections. Restore delivers them.
func (p *Proxy) Silence() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.silent {
		p.silent, p.voice = true, make(chan struct{})
	}
}

// Delay makes everything that the server sends from now on arrive d later. It does not limit throughput.
func (p *Proxy) Delay(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.delay = d
}

// Restore undoes Cut, Silence and Delay.
func (p *Proxy) Restore() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.whole.Err() != nil {
		p.whole, p.cut = context.WithCancel(context.Background())
	}
	if p.silent {
		close(p.voice)
	}
	p.silent, p.delay = false, 0
}

func (p *Proxy) state() (whole context.Context, voice <-chan struct{}, delay time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.whole, p.voice, p.delay
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.workers.Go(func() { p.serve(client) })
	}
}

func (p *Proxy) serve(client net.Conn) {
	defer func() { _ = client.Close() }()
	whole, _, _ := p.state()
	ctx, hangUp := context.WithCancel(whole)
	defer hangUp()
	server, err := new(net.Dialer).DialContext(ctx, "tcp", p.target)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()
	p.workers.Go(func() { p.relay(ctx, server, client, false); hangUp() })
	p.workers.Go(func() { p.relay(ctx, client, server, true); hangUp() })
	<-ctx.Done()
}

// relay copies bytes until either side closes or ctx ends.
func (p *Proxy) relay(ctx context.Context, to, from net.Conn, delayed bool) {
	type chunk struct {
		data []byte // nil at the end
		due  time.Time
	}
	chunks := make(chan chunk, 4096)
	p.workers.Go(func() {
		buf := make([]byte, 32<<10)
		for more := true; more; {
			n, _ := from.Read(buf)
			c := chunk{data: append([]byte(nil), buf[:n]...), due: time.Now()}
			if _, _, delay := p.state(); delayed {
				c.due = c.due.Add(delay)
			}
			select {
			case chunks <- c:
				more = n > 0
			case <-ctx.Done():
				return
			}
		}
	})
	for {
		c := await(ctx, chunks)
		if wait := time.Until(c.due); wait > 0 {
			await(ctx, time.After(wait))
		}
		_, voice, _ := p.state()
		await(ctx, voice)
		if c.data == nil || ctx.Err() != nil {
			return
		}
		if _, err := to.Write(c.data); err != nil {
			return
		}
	}
}

// await receives from ch, or returns the zero value when ctx ends.
func await[T any](ctx context.Context, ch <-chan T) (v T) {
	select {
	case v = <-ch:
	case <-ctx.Done():
	}
	return v
}
