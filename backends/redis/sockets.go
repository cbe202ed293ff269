package redis

import (
	"context"
	"crypto/tls"
	"maps"
	"net"
	"sync"

	"github.com/redis/rueidis"
)

// socket is a connection that is listed in Backend.sockets while it is open.
type socket struct {
	net.Conn
	open *sync.Map
}

func (s *socket) Close() error {
	s.open.Delete(s)
	return s.Conn.Close()
}

// closeSockets ends every connection that is open now, which rueidis offers no quick way to do.
func (b *Backend) closeSockets() {
	for key := range maps.Collect(b.sockets.Range) {
		s := key.(*socket)
		if secured, ok := s.Conn.(*tls.Conn); ok {
			_ = secured.NetConn().Close() // first, because TLS's closing alert could wait for a silent peer
		}
		_ = s.Close()
	}
}

// dialer wraps the options' way of dialling so that Close ends every attempt and every socket.
func (b *Backend) dialer(o rueidis.ClientOption) func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error) {
	return func(ctx context.Context, addr string, d *net.Dialer, config *tls.Config) (conn net.Conn, err error) {
		if b.running.Err() != nil {
			return nil, rueidis.ErrClosing
		}
		ctx, cancel := context.WithTimeout(ctx, b.timeout)
		defer cancel()
		defer context.AfterFunc(b.running, cancel)()
		switch legacy := o.DialFn; {
		case o.DialCtxFn != nil:
			conn, err = o.DialCtxFn(ctx, addr, d, config)
		case legacy != nil:
			conn, err = legacy(addr, d, config)
		case config != nil:
			conn, err = (&tls.Dialer{NetDialer: d, Config: config}).DialContext(ctx, "tcp", addr)
		default:
			conn, err = d.DialContext(ctx, "tcp", addr)
		}
		if err != nil {
			return nil, err
		}
		s := &socket{conn, &b.sockets}
		b.sockets.Store(s, nil)
		if b.running.Err() != nil { // Close may have closed the others before this one was listed
			_ = s.Close()
			return nil, rueidis.ErrClosing
		}
		return s, nil
	}
}
