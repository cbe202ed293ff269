package redistest

import (
	"net"
	"slices"
	"strings"
	"testing"
)

// MasterSet is the name under which a [Sentinel] group's master is known.
const MasterSet = "main"

// Sentinel is a master, its replicas, and one sentinel that watches them. With a single sentinel no election
// can split, so a failover takes a predictable time.
type Sentinel struct {
	t        testing.TB
	sentinel *Server
	servers  []*Server
	args     []string
}

// StartSentinel returns once the replicas are in step, and the sentinel could promote any of them. It
// puts up with two minutes of silence, so that a busy machine causes no failover; see [Sentinel.KillMaster].
// The args are added to the command line of the master and of each replica.
func StartSentinel(t testing.TB, replicas int, args ...string) *Sentinel {
	t.Helper()
	g := &Sentinel{t: t, args: slices.Concat(quickReplication(), args)}
	master := Start(t, g.args...)
	g.servers = []*Server{master}
	for range replicas {
		g.servers = append(g.servers, Start(t, g.replicaArgs(master)...))
	}
	for _, s := range g.servers[1:] {
		s.awaitInStep()
	}
	g.sentinel = start(t, sentinelMode, nil)
	// It would look at its servers only every ten seconds. Redis 6 lacks this command, and is merely slower.
	g.sentinel.Do("SENTINEL", "DEBUG", "INFO-PERIOD", "200")
	g.sentinel.must("SENTINEL", "MONITOR", MasterSet, host, master.port, "1")
	g.sentinel.must("SENTINEL", "SET", MasterSet, "down-after-milliseconds", "120000", "failover-timeout", "3000")
	g.awaitReplicas()
	return g
}

func (g *Sentinel) replicaArgs(master *Server) []string {
	return slices.Concat(g.args, []string{"--replicaof", host, master.port})
}

func (g *Sentinel) awaitReplicas() {
	g.t.Helper()
	Eventually(g.t, "the sentinel knows the replicas", func() bool {
		known, _ := g.sentinel.Do("SENTINEL", "REPLICAS", MasterSet).ToArray()
		ready := 0
		for _, replica := range known {
			if facts, _ := replica.AsStrMap(); facts["flags"] == "slave" && facts["master-link-status"] == "ok" {
				ready++
			}
		}
		return ready == len(g.servers)-1
	})
}

// Addr returns the sentinel's host:port.
func (g *Sentinel) Addr() string { return g.sentinel.Addr() }

// URL names the sentinel and the master set.
func (g *Sentinel) URL() string { return g.sentinel.URL() + "?master_set=" + MasterSet }

// Servers returns the server that began as the master, and then the others.
func (g *Sentinel) Servers() []*Server { return slices.Clone(g.servers) }

// Master returns the server that the sentinel now names.
func (g *Sentinel) Master() *Server {
	g.t.Helper()
	addr, err := g.sentinel.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", MasterSet).AsStrSlice()
	for _, s := range g.servers {
		if len(addr) == 2 && s.Addr() == net.JoinHostPort(addr[0], addr[1]) {
			return s
		}
	}
	g.t.Fatalf("redistest: the sentinel names %v, %v", addr, err)
	return nil
}

// KillMaster kills the master, and returns once the sentinel has noticed and promoted a replica.
func (g *Sentinel) KillMaster() {
	g.t.Helper()
	old := g.Master()
	old.Stop()
	g.sentinel.must("SENTINEL", "SET", MasterSet, "down-after-milliseconds", "2000")
	Eventually(g.t, "a replica is promoted", func() bool { return g.Master() != old })
	g.sentinel.must("SENTINEL", "SET", MasterSet, "down-after-milliseconds", "120000")
}

// FailOver is KillMaster, and returns once an empty server on the old address is a replica that could be
// promoted in its turn.
func (g *Sentinel) FailOver() {
	g.t.Helper()
	old := g.Master()
	g.KillMaster()
	old.args = g.replicaArgs(g.Master())
	old.Restart()
	old.awaitInStep()
	g.awaitReplicas()
}

// Depose has the sentinel promote a replica while the master runs, and calls meanwhile while both act as masters. It
// returns once the old one is a replica that could be promoted in its turn.
func (g *Sentinel) Depose(meanwhile func()) {
	g.t.Helper()
	old := g.Master()
	Eventually(g.t, "a replica is promoted", func() bool {
		// On a busy machine the sentinel may refuse a failover, or give it up.
		facts, _ := g.sentinel.Do("SENTINEL", "MASTER", MasterSet).AsStrMap()
		if facts["port"] == old.port && !strings.Contains(facts["flags"], "failover_in_progress") {
			g.sentinel.Do("SENTINEL", "FAILOVER", MasterSet)
		}
		return g.Master() != old
	})
	meanwhile()
	old.must("REPLICAOF", host, g.Master().port) // the sentinel would wait eight seconds
	old.awaitInStep()
	g.awaitReplicas()
}

func quickReplication() []string {
	return []string{"--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "1"}
}

func (s *Server) awaitInStep() {
	s.t.Helper()
	Eventually(s.t, "a replica is in step", func() bool {
		return strings.Contains(s.must("INFO", "replication"), "master_link_status:up")
	})
}
