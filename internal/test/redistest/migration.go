package redistest

import (
	"regexp"
	"slices"
	"strings"
)

// Migration moves slots from one master to another, in the steps that redis-cli takes.
type Migration struct {
	cluster  *Cluster
	from, to *Server
	slots    []string
}

// StartMigration marks the slots as moving. No master may be replaced until Finish has returned.
func (c *Cluster) StartMigration(from, to *Server, slots ...string) *Migration {
	from.t.Helper()
	for _, slot := range slots {
		to.setSlot(slot, "IMPORTING", from)
		from.setSlot(slot, "MIGRATING", to)
	}
	return &Migration{c, from, to, slots}
}

// MoveKey moves one key, and reports whether there was any left. Like redis-cli, it fails if both masters have the key.
func (m *Migration) MoveKey() bool {
	m.from.t.Helper()
	for _, slot := range m.slots {
		keys, err := m.from.Do("CLUSTER", "GETKEYSINSLOT", slot, "1").AsStrSlice()
		if err != nil {
			m.from.t.Fatalf("redistest: %v", err)
		}
		if len(keys) > 0 {
			m.from.must("MIGRATE", host, m.to.port, keys[0], "0", "30000")
			return true
		}
	}
	return false
}

// Finish moves the keys that are left, and returns once every node knows the slots' new owner.
func (m *Migration) Finish() {
	m.from.t.Helper()
	for more := true; more; {
		more = m.MoveKey()
	}
	m.cluster.awaitEpoch()
	for _, slot := range m.slots {
		for _, s := range slices.Concat([]*Server{m.to, m.from}, m.cluster.masters) {
			s.setSlot(slot, "NODE", m.to)
		}
	}
	id := m.to.must("CLUSTER", "MYID")
	want := m.to.slotsOf(id)
	for _, s := range m.cluster.nodes() {
		Eventually(s.t, "every node knows the slots' new owner", func() bool { return s.slotsOf(id) == want })
	}
}

// setSlot tries again, because Valkey refuses if a replica is slow to confirm the change.
func (s *Server) setSlot(slot, state string, other *Server) {
	s.t.Helper()
	Eventually(s.t, "a slot is set to "+state, func() bool {
		err := s.Do("CLUSTER", "SETSLOT", slot, state, other.must("CLUSTER", "MYID")).Error()
		if err != nil && !strings.Contains(err.Error(), "NOREPLICAS") {
			s.t.Fatalf("redistest: setting slot %s to %s: %v", slot, state, err)
		}
		return err == nil
	})
}

// slotsOf returns the slots that s takes the node with this ID to own.
func (s *Server) slotsOf(id string) string {
	for line := range strings.Lines(strings.TrimPrefix(s.must("CLUSTER", "NODES"), "txt:")) {
		if fields := strings.Fields(line); len(fields) > 8 && fields[0] == id {
			return strings.Join(fields[8:], " ")
		}
	}
	return ""
}

var currentEpoch = regexp.MustCompile(`cluster_current_epoch:\d+`)

// awaitEpoch must come before a node claims slots without an election. If it has not heard of the latest epoch, it
// takes too low a one and loses them again.
func (c *Cluster) awaitEpoch() {
	c.masters[0].t.Helper()
	Eventually(c.masters[0].t, "the nodes agree on the epoch", func() bool {
		epochs := map[string]bool{}
		for _, s := range c.nodes() {
			epochs[currentEpoch.FindString(s.must("CLUSTER", "INFO"))] = true
		}
		return len(epochs) == 1
	})
}
