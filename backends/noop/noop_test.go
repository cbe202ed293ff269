package noop_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/noop"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestItIsConnectedAtOnceAndKeepsNobodyWaiting(t *testing.T) {
	p := peer.Start(t, noop.New(), backends.Host{})
	if !p.Heard().Connected || p.Coordinates() {
		t.Errorf("connected %t, coordinates %t", p.Heard().Connected, p.Coordinates())
	}
	if err := p.Drain(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestItStoresNothing(t *testing.T) {
	p := peer.Start(t, noop.New(), backends.Host{})
	for _, storage := range peer.Storages() {
		v := peer.View{T: t, Peer: p, Family: backends.Family{Name: "f", Storage: storage}}
		e := v.Entry(1)
		for mode := backends.Peek; mode <= backends.Replace; mode++ {
			v.Refuse(backends.Fill, e, v.Read(e, mode, backends.NoLease).Token, v.Value("x"))
			v.Miss(e)
		}
		for _, reach := range v.Reaches() {
			v.Invalidate(v.Scope(reach, e))
		}
		v.Ask(make([]backends.Read, 3)...)
		v.Change(make([]backends.Update, 3)...)
	}
}
