package redis_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

// migration moves one slot by hand, a step at a time.
type migration struct {
	t        *testing.T
	masters  []*redistest.Server
	from, to *redistest.Server
	slot     string
}

func startMigration(t *testing.T, masters []*redistest.Server, key string) migration {
	t.Helper()
	return startMigrationTo(t, masters, key, masters[(ownerOf(t, masters, key)+1)%len(masters)])
}

func startMigrationTo(t *testing.T, masters []*redistest.Server, key string, to *redistest.Server) migration {
	t.Helper()
	m := migration{t, masters, masters[ownerOf(t, masters, key)], to, slotOf(t, masters[0], key)}
	do(t, m.to, "CLUSTER", "SETSLOT", m.slot, "IMPORTING", do(t, m.from, "CLUSTER", "MYID"))
	do(t, m.from, "CLUSTER", "SETSLOT", m.slot, "MIGRATING", do(t, m.to, "CLUSTER", "MYID"))
	return m
}

// move fails if the key is on both nodes, as redis-cli's resharding would.
func (m migration) move(key string) {
	m.t.Helper()
	host, port, _ := strings.Cut(m.to.Addr(), ":")
	do(m.t, m.from, "MIGRATE", host, port, key, "0", "30000")
}

func (m migration) finish() {
	m.t.Helper()
	rest, _ := m.from.Do("CLUSTER", "GETKEYSINSLOT", m.slot, "1000").AsStrSlice()
	for _, key := range rest {
		m.move(key)
	}
	// A target that has not heard of the latest epoch would take too low a one, and lose the slot again.
	epoch := func(s *redistest.Server) string {
		return regexp.MustCompile(`cluster_current_epoch:\d+`).FindString(do(m.t, s, "CLUSTER", "INFO"))
	}
	peer.Await(m.t, "the masters agree on the epoch", func() bool {
		return !slices.ContainsFunc(m.masters, func(s *redistest.Server) bool { return epoch(s) != epoch(m.to) })
	})
	id := do(m.t, m.to, "CLUSTER", "MYID")
	for _, s := range append([]*redistest.Server{m.to, m.from}, m.masters...) {
		do(m.t, s, "CLUSTER", "SETSLOT", m.slot, "NODE", id)
	}
}

func TestAnInvalidationDuringASlotMigrationIsFinal(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 1)
	masters := cluster.Masters()
	url := restrict(t, cluster.URL(), append(masters, cluster.Replicas()...), "Cluster", "`WaitForReplicas`")
	listener := connect(t, url)
	// Each case has a slot that has not moved before.
	used, partition := map[string]bool{}, 0
	for _, v := range views(t, listener) {
		used[slotOf(t, masters[0], generationOf(v))] = true
	}
	for replicas := range 2 {
		for _, v := range views(t, connect(t, url, redis.WaitForReplicas(replicas))) {
			for _, reach := range v.Reaches() {
				for _, moved := range []string{"nothing", "the key", "the set"} {
					for used[slotOf(t, masters[0], keyOf(v, v.EntryIn(partition, 1)))] {
						partition++
					}
					e := v.EntryIn(partition, 1)
					used[slotOf(t, masters[0], keyOf(v, e))] = true
					t.Run(fmt.Sprintf("%d replicas, %s, reach %d, %s moved", replicas, v.Family.Name, reach, moved), func(t *testing.T) {
						v.T = t
						v.Store(e, v.Value("true"))
						m := startMigration(t, masters, keyOf(v, e))
						switch moved {
						case "the key":
							m.move(keyOf(v, e))
						case "the set":
							m.move(setOf(v, e, "true"))
						}
						listener.Forget()
						v.Invalidate(v.Scope(reach, e))
						listener.AwaitInvalidated(t, v.Scope(reach, e))
						v.Miss(e)
						fillIfPossible(v, v.EntryIn(partition, 2))
						m.finish()
						v.Miss(e)
						v.Store(v.EntryIn(partition, 3), v.Value("true"))
						v.Hit(v.EntryIn(partition, 3), v.Value("true"))
						v.Miss(e)
					})
				}
			}
		}
	}

	for _, v := range views(t, listener) {
		v.Store(v.EntryIn(-1, 1), v.Value("true"))
		m := startMigration(t, masters, generationOf(v))
		v.Invalidate(v.Scope(backends.WholeFamily, v.Entry(1)))
		m.finish()
		v.Miss(v.EntryIn(-1, 1))
	}
}

func fillIfPossible(v peer.View, e backends.Entry) {
	if r := v.Try(e, backends.Load); r.Err == nil {
		v.Change(backends.Update{Entry: e, Token: r.Token, Value: v.Value("true")})
	}
}

func TestARedirectAnswersToTheBreakerOfItsTarget(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 0)
	masters := cluster.Masters()
	v := view(t, connect(t, cluster.URL()), planner.String)
	e := v.Entry(0)
	for i := 1; ownerOf(t, masters, keyOf(v, e)) != ownerOf(t, masters, generationOf(v)); i++ {
		e = v.Entry(i)
	}
	v.Store(e, v.Value("x"))
	m := startMigration(t, masters, keyOf(v, e))
	m.move(keyOf(v, e))
	v.Peer = peer.Connect(t, open(t, cluster.URL()), app())
	m.to.Freeze()
	defer m.to.Thaw()
	timeouts := 0
	for range 12 {
		if err := v.Try(e, backends.Load).Err; err == nil {
			t.Fatal("a read got past the silent master")
		} else if strings.Contains(err.Error(), "timeout") {
			timeouts++
		}
	}
	if timeouts > 6 { // two, and any that a busy machine adds
		t.Errorf("%d reads waited for the timeout", timeouts)
	}
}

func TestAScanFindsAMasterThatNoCommandWasSentTo(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 0)
	v := view(t, connect(t, cluster.URL()), planner.String)
	e := v.Entry(1)
	v.Store(e, v.Value("x"))
	added := cluster.AddMaster()
	startMigrationTo(t, cluster.Masters(), keyOf(v, e), added).finish()
	peer.Await(t, "a scan finds the entry", func() bool {
		found := 0
		err := v.Peer.Backend.(backends.Archive).Scan(t.Context(), v.Family, v.Now, func(items []backends.Item) error {
			found += len(items)
			return nil
		})
		return err == nil && found == 1
	})
}
