package redis_test

import (
	"context"
	"crypto/tls"
	"net"
	"testing"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends/redis"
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
