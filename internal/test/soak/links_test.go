package soak

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	toxiproxy "github.com/Shopify/toxiproxy/v2"
	"github.com/Shopify/toxiproxy/v2/toxics"
	"github.com/rs/zerolog"
)

// gate is a toxic that delays or holds one direction of a link. It stays in place and is switched, because
// adding or removing toxiproxy's own toxics can deadlock on a connection that is just ending.
type gate struct {
	delay atomic.Int64
	shut  atomic.Bool
}

func init() { toxics.Register("gate", new(gate)) }

func (g *gate) GetBufferSize() int { return 1024 }

func (g *gate) Pipe(stub *toxics.ToxicStub) {
	defer stub.Close()
	for chunk := range stub.Input {
		time.Sleep(time.Duration(g.delay.Load()) - time.Since(chunk.Timestamp))
		for g.shut.Load() {
			time.Sleep(5 * time.Millisecond)
		}
		stub.Output <- chunk
	}
}

// link is one instance's way to one server.
type link struct {
	t                 *testing.T
	proxy             *toxiproxy.Proxy
	requests, replies *gate
	// addr is nil while the link is cut. The port is free then, and may become somebody else's.
	addr atomic.Pointer[string]
}

// links has a link for each server's own address.
type links map[string]*link

func newLinks(t *testing.T, addrs []string) links {
	t.Helper()
	api, all := toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop()), links{}
	for _, addr := range addrs {
		l := &link{t: t, proxy: toxiproxy.NewProxy(api, addr, "", addr)}
		install := func(stream string) *gate {
			added, err := l.proxy.Toxics.AddToxicJson(strings.NewReader(fmt.Sprintf(`{"type":"gate","stream":%q}`, stream)))
			succeed(t, err)
			return added.Toxic.(*gate)
		}
		l.requests, l.replies = install("upstream"), install("downstream")
		l.restore()
		t.Cleanup(func() { l.cut(); l.open() })
		all[addr] = l
	}
	return all
}

func (all links) route(server string) string {
	if l := all[server]; l != nil {
		if through := l.addr.Load(); through != nil {
			return *through
		}
	}
	return ""
}

// cut drops every connection with the bytes that it holds.
func (l *link) cut() {
	l.addr.Store(nil)
	l.proxy.Stop()
}

func (l *link) open() {
	for _, g := range []*gate{l.requests, l.replies} {
		g.delay.Store(0)
		g.shut.Store(false)
	}
}

// restore undoes every fault. Bytes that were held arrive now.
func (l *link) restore() {
	l.t.Helper()
	if l.open(); l.addr.Load() == nil {
		l.proxy.Listen = "127.0.0.1:0"
		succeed(l.t, l.proxy.Start())
		l.addr.Store(new(l.proxy.Listen))
	}
}
