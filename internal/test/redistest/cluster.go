package redistest

import (
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Cluster is a Redis Cluster of three masters. Starting one takes a few seconds, and Redis 7.0 or later.
type Cluster struct{ masters, replicas []*Server }

// StartCluster returns once every node knows all others, and each master has its replicas in step. The
// args are added to every command line.
func StartCluster(t testing.TB, replicas int, args ...string) *Cluster {
	t.Helper()
	slots := [][2]string{{"0", "5460"}, {"5461", "10922"}, {"10923", "16383"}}
	var nodes []*Server
	for i := range len(slots) * (1 + replicas) {
		s := start(t, clusterMode, append(quickReplication(), args...))
		if i < len(slots) {
			s.must("CLUSTER", "ADDSLOTSRANGE", slots[i][0], slots[i][1])
		}
		// Equal epochs take seconds of gossip to tell apart, and a takeover in that time can lose to the old master.
		s.must("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		for _, other := range nodes { // quicker than gossip
			s.must("CLUSTER", "MEET", host, other.port, other.secondPort)
		}
		nodes = append(nodes, s)
	}
	everywhere := func(what string, cond func(listing string) bool) {
		t.Helper()
		for _, s := range nodes {
			Eventually(t, what, func() bool {
				return strings.Contains(s.must("CLUSTER", "INFO"), "cluster_state:ok") && cond(s.must("CLUSTER", "NODES"))
			})
		}
	}
	everywhere("the nodes have met", func(listing string) bool { return strings.Count(listing, "master") == len(nodes) })

	c := &Cluster{masters: nodes[:len(slots)], replicas: nodes[len(slots):]}
	for i, s := range c.replicas {
		s.must("CLUSTER", "REPLICATE", c.masters[i%len(slots)].must("CLUSTER", "MYID"))
		for _, other := range nodes { // again quicker than gossip
			if other != s {
				s.must("CLUSTER", "MEET", host, other.port, other.secondPort)
			}
		}
	}
	for _, s := range c.replicas {
		s.awaitInStep()
	}
	everywhere("the replicas are known", func(listing string) bool { return strings.Count(listing, "slave") == len(c.replicas) })
	return c
}

// URL names every master.
func (c *Cluster) URL() string {
	return c.masters[0].URL() + "?addr=" + c.masters[1].Addr() + "&addr=" + c.masters[2].Addr()
}

// FailOver kills the i-th master and has its one replica take over, without the 15 seconds that the others
// would take to notice. It returns once an empty server on the old address is the new master's replica.
func (c *Cluster) FailOver(i int) {
	old, heir := c.masters[i], c.replicas[i]
	t, deposed := old.t, old.must("CLUSTER", "MYID")
	t.Helper()
	c.awaitEpoch()
	old.Stop()
	heir.must("CLUSTER", "FAILOVER", "TAKEOVER")
	c.masters[i], c.replicas[i] = heir, old
	others := slices.DeleteFunc(c.nodes(), func(s *Server) bool { return s == old })
	for _, s := range others {
		Eventually(t, "the cluster accepts the takeover", func() bool {
			return !strings.Contains(s.show("CLUSTER", "SLOTS"), deposed)
		})
		s.must("CLUSTER", "FORGET", deposed)
	}

	old.Restart()
	for _, s := range others {
		old.must("CLUSTER", "MEET", host, s.port, s.secondPort)
	}
	Eventually(t, "the new node knows its master", func() bool {
		return strings.Contains(old.must("CLUSTER", "INFO"), "cluster_state:ok") &&
			old.Do("CLUSTER", "REPLICATE", heir.must("CLUSTER", "MYID")).Error() == nil
	})
	c.awaitReplica(i)
}

// Depose has the one replica of the i-th master take over while that master is frozen, and calls meanwhile. The old
// master then runs again with its data and its clients, and acts as a master until it hears of the change. Depose
// returns once it is the new master's replica.
func (c *Cluster) Depose(i int, meanwhile func()) {
	old, heir := c.masters[i], c.replicas[i]
	old.t.Helper()
	c.awaitEpoch()
	old.Freeze()
	heir.must("CLUSTER", "FAILOVER", "TAKEOVER")
	meanwhile()
	old.Thaw()
	c.masters[i], c.replicas[i] = heir, old
	c.awaitReplica(i)
}

// awaitReplica returns once the replica of the i-th master is in step, and every node knows it.
func (c *Cluster) awaitReplica(i int) {
	t := c.masters[i].t
	t.Helper()
	c.replicas[i].awaitInStep()
	master, replica := c.masters[i].must("CLUSTER", "MYID"), c.replicas[i].must("CLUSTER", "MYID")
	for _, s := range c.nodes() {
		Eventually(t, "the new replica is known", func() bool {
			return strings.Contains(s.show("CLUSTER", "REPLICAS", master), replica)
		})
	}
}

func (c *Cluster) nodes() []*Server { return slices.Concat(c.masters, c.replicas) }

// AddMaster returns a new node without slots, once it and the masters know each other. Masters leaves it out.
func (c *Cluster) AddMaster() *Server {
	t := c.masters[0].t
	t.Helper()
	added := start(t, clusterMode, quickReplication())
	for _, s := range c.masters {
		added.must("CLUSTER", "MEET", host, s.port, s.secondPort)
	}
	knows := func(s, other *Server) bool {
		return strings.Contains(s.must("CLUSTER", "NODES"), other.must("CLUSTER", "MYID"))
	}
	for _, s := range c.masters {
		Eventually(t, "the new node has joined", func() bool {
			return knows(s, added) && knows(added, s) && strings.Contains(added.must("CLUSTER", "INFO"), "cluster_state:ok")
		})
	}
	return added
}

// Masters returns the nodes that began as masters, or that took the place of one, in the order of their first slots.
func (c *Cluster) Masters() []*Server { return slices.Clone(c.masters) }

// Replicas returns the other nodes. The one at index i follows master i%3.
func (c *Cluster) Replicas() []*Server { return slices.Clone(c.replicas) }
