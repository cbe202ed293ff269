package redistest

import (
	"slices"
	"strings"
	"testing"
)

// Cluster is a Redis Cluster of three masters. Starting one takes a few seconds, and Redis 7.0 or later.
type Cluster struct{ masters, replicas []*Server }

// StartCluster returns once every node knows all others, and each master has its replicas in step.
func StartCluster(t testing.TB, replicas int) *Cluster {
	t.Helper()
	must := func(s *Server, args ...string) string {
		t.Helper()
		reply := s.Do(args...)
		if err := reply.Error(); err != nil {
			t.Fatalf("redistest: %v: %v", args, err)
		}
		text, _ := reply.ToString()
		return text
	}
	slots := [][2]string{{"0", "5460"}, {"5461", "10922"}, {"10923", "16383"}}
	var nodes []*Server
	for i := range len(slots) * (1 + replicas) {
		s := start(t, true, []string{"--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "1"})
		if i < len(slots) {
			must(s, "CLUSTER", "ADDSLOTSRANGE", slots[i][0], slots[i][1])
			must(s, "CLUSTER", "BUMPEPOCH")
		}
		for _, other := range nodes { // quicker than gossip
			must(s, "CLUSTER", "MEET", host, other.port, other.busPort)
		}
		nodes = append(nodes, s)
	}
	everywhere := func(what string, cond func(listing string) bool) {
		t.Helper()
		for _, s := range nodes {
			Eventually(t, what, func() bool {
				return strings.Contains(must(s, "CLUSTER", "INFO"), "cluster_state:ok") && cond(must(s, "CLUSTER", "NODES"))
			})
		}
	}
	everywhere("the nodes have met", func(listing string) bool { return strings.Count(listing, "master") == len(nodes) })

	c := &Cluster{masters: nodes[:len(slots)], replicas: nodes[len(slots):]}
	for i, s := range c.replicas {
		must(s, "CLUSTER", "REPLICATE", must(c.masters[i%len(slots)], "CLUSTER", "MYID"))
	}
	for _, s := range c.replicas {
		Eventually(t, "a replica is in step", func() bool {
			return strings.Contains(must(s, "INFO", "replication"), "master_link_status:up")
		})
	}
	everywhere("the replicas are known", func(listing string) bool { return strings.Count(listing, "slave") == len(c.replicas) })
	return c
}

// URL names every master.
func (c *Cluster) URL() string {
	return c.masters[0].URL() + "?addr=" + c.masters[1].Addr() + "&addr=" + c.masters[2].Addr()
}

// Masters returns the nodes that began as masters, in the order of their slots.
func (c *Cluster) Masters() []*Server { return slices.Clone(c.masters) }

// Replicas returns the other nodes. The one at index i follows master i%3.
func (c *Cluster) Replicas() []*Server { return slices.Clone(c.replicas) }
