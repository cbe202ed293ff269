package redis

import (
	"slices"
	"strconv"
	"testing"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestSlotsAreThoseOfRedis(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--cluster-enabled", "yes", "--cluster-port", redistest.FreePort())
	for n := range 100 {
		for _, key := range []string{"e/\xff" + strconv.Itoa(n), "app:f:{" + strconv.Itoa(n) + "}:~1:{x}"} {
			if want, err := s.Do("CLUSTER", "KEYSLOT", key).ToInt64(); err != nil || int64(slotOf(key)) != want {
				t.Errorf("the slot of %q is %d, want %d, %v", key, slotOf(key), want, err)
			}
		}
	}
}

func TestALiveMasterWithoutSlotsIsListenedTo(t *testing.T) {
	t.Parallel()
	got := idleMasters(`a 127.0.0.1:1@11 myself,master - 0 0 1 connected 0-16383
b 127.0.0.1:2@12,name master - 0 0 2 connected
c 127.0.0.1:3@13 master,fail - 0 0 3 disconnected
d 127.0.0.1:4@14 slave a 0 0 1 connected
e ::1:5@15 myself,master - 0 0 4 connected
`)
	if want := []string{"127.0.0.1:2", "[::1]:5"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
