package redis

import (
	"context"
	"crypto/tls"
	"maps"
	"net"
	"sync"

	"github.com/redis/rueidis"
)

// sockets is every open connection, so that the backend can end them, which rueidis offers no quick way to do.
type sockets struct {
	mu   sync.Mutex
	open map[*socket]struct{}
}

type socket struct {
	net.Conn
	set *sockets
}

func (s *socket) Close() error {
	s.set.mu.Lock()
	delete(s.set.open, s)
	s.set.mu.Unlock()
	return s.Conn.Close()
}

func (s *sockets) add(conn net.Conn) net.Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	added := &socket{conn, s}
	s.open[added] = struct{}{}
	return added
}

func (s *sockets) hangUp() {
	s.mu.Lock()
	open := maps.Clone(s.open)
	s.mu.Unlock()
	for each := range open {
		if secured, ok := each.Conn.(*tls.Conn); ok {
			_ = secured.NetConn().Close() // or its farewell could wait for a silent peer
		}
		_ = each.Close()
	}
}

// dialer wraps the options' way of dialling so that Close ends every attempt and every socket.
func (b *Backend) dialer(o rueidis.ClientOption) func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error) {
	dial := func(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (net.Conn, error) {
		switch legacy := o.DialFn; {
		case o.DialCtxFn != nil:
			return o.DialCtxFn(ctx, addr, d, config)
		case legacy != nil:
			return legacy(addr, d, config)
		case config != nil:
			return (&tls.Dialer{NetDialer: d, Config: config}).DialContext(ctx, "tcp", addr)
		default:
			return d.DialContext(ctx, "tcp", addr)
		}
	}
	return func(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (net.Conn, error) {
		if b.running.Err() != nil {
			return nil, rueidis.ErrClosing
		}
		ctx, cancel := context.WithTimeout(ctx, b.timeout)
		defer cancel()
		defer context.AfterFunc(b.running, cancel)()
		conn, err := dial(ctx, addr, d, config)
		if err != nil {
			return nil, err
		}
		if conn = b.sockets.add(conn); b.running.Err() != nil { // Close may have hung up already
			_ = conn.Close()
			return nil, rueidis.ErrClosing
		}
		return conn, nil
	}
}
