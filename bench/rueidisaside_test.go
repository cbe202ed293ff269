package bench

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/redis/rueidis"
	"github.com/redis/rueidis/rueidisaside"
)

// aside is rueidisaside's typed client, with a loader of songs.
type aside struct {
	client rueidisaside.TypedCacheAsideClient[song]
	load   func(context.Context, string) (*song, error)
	loads  atomic.Int64
}

// codec is an encoding for a peer that needs one.
type codec struct {
	marshal   func(any) ([]byte, error)
	unmarshal func([]byte, any) error
}

// newAside has rueidis's client-side cache on if local is set.
func newAside(tb testing.TB, addr string, c codec, local bool) *aside {
	tb.Helper()
	client, err := rueidisaside.NewClient(rueidisaside.ClientOption{ClientOption: rueidis.ClientOption{
		InitAddress: []string{addr}, ForceSingleClient: true, DisableCache: !local,
	}})
	check(tb, err)
	tb.Cleanup(client.Close)
	a := &aside{client: rueidisaside.NewTypedCacheAsideClient(client,
		func(s *song) (string, error) {
			data, err := c.marshal(s)
			return rueidis.BinaryString(data), err
		},
		func(text string) (*song, error) {
			s := new(song)
			return s, c.unmarshal([]byte(text), s)
		})}
	a.load = func(context.Context, string) (*song, error) {
		a.loads.Add(1)
		return new(newSong()), nil
	}
	return a
}

func (a *aside) get(key string) error {
	return errorOf(a.client.Get(context.Background(), ttl, key, a.load))
}
