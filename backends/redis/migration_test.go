package redis_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/redistest"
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
	owner := ownerOf(t, masters, key)
	m := migration{t, masters, masters[owner], masters[(owner+1)%len(masters)], slotOf(t, masters[0], key)}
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
