package redis

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sort"
	"strings"

	"github.com/redis/rueidis"
)

var errNoSlots = errors.New("redis: the cluster lists no slots")

// topology is the masters, and which of them owns each slot. It decides where to listen for signals, where a
// command goes first, and which breaker counts it.
type topology struct {
	masters map[string]*node
	// spans are sorted, and there is at least one.
	spans []span
	// direct holds, on a cluster, a client for each address that does not follow redirects. A new master is missing
	// until rueidis has been redirected to it.
	direct [sharedRoutes]map[string]rueidis.Client
}

// span is the slots from first up to the next span.
type span struct {
	first uint16
	addr  string
}

func (t *topology) owner(key string) *node {
	if len(t.spans) == 1 {
		return t.masters[t.spans[0].addr]
	}
	slot := slotOf(key)
	i := sort.Search(len(t.spans), func(i int) bool { return t.spans[i].first > slot })
	return t.masters[t.spans[max(i-1, 0)].addr]
}

// destination is the master that will run the command, and whose breaker counts it.
func (t *topology) destination(cmd command) *node {
	if cmd.redirected != nil {
		return cmd.redirected
	}
	return t.owner(cmd.key)
}

// slotOf is the CRC-16/XMODEM of the key's hash tag, modulo the number of slots.
func slotOf(key string) uint16 {
	var crc uint16
	for _, c := range []byte(hashTag(key)) {
		x := crc>>8 ^ uint16(c)
		x ^= x >> 4
		crc = crc<<8 ^ x<<12 ^ x<<5 ^ x
	}
	return crc % 16384
}

// refreshTopology asks who the masters are. A master keeps its breaker.
func (b *Backend) refreshTopology(c *conns) error {
	old := c.topology.Load().masters
	spans, addrs, err := b.askTopology(c.plain, old)
	if err != nil {
		return err
	}
	t := &topology{masters: map[string]*node{}, spans: spans}
	if c.plain.Mode() == rueidis.ClientModeCluster {
		t.direct[plain], t.direct[tracked] = c.plain.Nodes(), c.tracked.Nodes()
	}
	for _, s := range spans {
		addrs = append(addrs, s.addr)
	}
	for _, addr := range addrs {
		if old[addr] != nil {
			t.masters[addr] = old[addr]
		} else if t.masters[addr] == nil {
			t.masters[addr] = newNode(addr)
		}
	}
	c.topology.Store(t)
	return nil
}

// askTopology returns the slots' owners, and the masters that own none.
func (b *Backend) askTopology(client rueidis.Client, known map[string]*node) (spans []span, idle []string, err error) {
	err = errUnreachable
	nodes := client.Nodes()
	addrs := slices.Sorted(maps.Keys(nodes))
	if client.Mode() != rueidis.ClientModeCluster && len(addrs) > 0 {
		return []span{{addr: addrs[0]}}, nil, nil
	}
	// Healthy masters are asked first: they answer, and their connections are open.
	healthy := func(addr string) bool { return known[addr] != nil && known[addr].healthy() }
	sort.SliceStable(addrs, func(i, j int) bool { return healthy(addrs[i]) && !healthy(addrs[j]) })
	for _, addr := range addrs {
		node := nodes[addr]
		replies := b.doAll(node, node.B().ClusterSlots().Build(), node.B().ClusterNodes().Build(), node.B().ClusterInfo().Build())
		spans, err = parseSlots(replies[0], addr)
		if err != nil {
			err = nameRefusal("CLUSTER SLOTS", err)
			continue
		}
		if refused := replies[1].Error(); refusedForGood(refused) {
			b.warnOnce("Redis refuses CLUSTER NODES, so signals can be missed while a new master gets its first slot; allow it", refused)
		}
		if refused := replies[2].Error(); refusedForGood(refused) {
			b.warnOnce("Redis refuses CLUSTER INFO, so a master that is cut off from its cluster is still trusted; allow it", refused)
		}
		// A master that is cut off from the others would go on claiming its slots for ever.
		if info, _ := replies[2].ToString(); strings.Contains(info, "cluster_state:fail") {
			err = errors.New("redis: the cluster is down")
			continue
		}
		listing, _ := replies[1].ToString()
		return spans, idleMasters(listing), nil
	}
	return nil, nil, err
}

// inCluster reports whether the server is a node of a cluster.
func (b *Backend) inCluster(client rueidis.Client) (bool, error) {
	g, err := b.hello(client)
	if err != nil || g.mode != "" {
		return g.mode == "cluster", err
	}
	// The server has no HELLO. A cluster refuses keys of two slots, which shows even if its own commands are denied.
	reply := b.do(client, client.B().Exists().Key(b.names.own+"{a}", b.names.own+"{b}").Build())
	if refused, ok := rueidis.IsRedisErr(reply.Error()); ok {
		code, _, _ := strings.Cut(refused.Error(), " ")
		return code == "CROSSSLOT" || code == "CLUSTERDOWN", nil
	}
	return false, reply.Error()
}

// findClusterRefusal asks the first node that answers for the slots, in both ways that rueidis may, and returns the
// refusal, if there is one, under its command's name.
func (b *Backend) findClusterRefusal(addrs []string) error {
	o := b.client
	o.DisableCache = true
	for _, addr := range addrs {
		client, err := newClient(oneServer(o, addr))
		if err != nil {
			continue
		}
		replies := b.doAll(client, client.B().ClusterSlots().Build(), client.B().ClusterShards().Build())
		client.Close()
		if err := replies[0].Error(); err != nil && strings.Contains(err.Error(), "cluster support disabled") {
			return fmt.Errorf("%s is not in a cluster; give only one address, or name a Sentinel's master set: %w", addr, err)
		}
		return cmp.Or(nameRefusal("CLUSTER SLOTS", replies[0].Error()), nameRefusal("CLUSTER SHARDS", replies[1].Error()))
	}
	return nil
}

// parseSlots reads the reply to CLUSTER SLOTS from the node at addr.
func parseSlots(reply rueidis.RedisResult, addr string) ([]span, error) {
	ranges, err := reply.ToArray()
	if err != nil {
		return nil, err
	}
	var spans []span
	for _, r := range ranges {
		fields, _ := r.ToArray()
		if len(fields) < 3 {
			continue
		}
		master, _ := fields[2].ToArray()
		if len(master) < 2 {
			continue
		}
		first, _ := fields[0].AsInt64()
		host, _ := master[0].ToString()
		port, _ := master[1].AsInt64()
		if host == "" {
			host, _, _ = net.SplitHostPort(addr)
		}
		spans = append(spans, span{uint16(first), net.JoinHostPort(host, decimal(port))})
	}
	if spans == nil {
		return nil, errNoSlots
	}
	sort.Slice(spans, func(i, j int) bool { return spans[i].first < spans[j].first })
	return spans, nil
}

// idleMasters finds the live masters without slots in the reply to CLUSTER NODES. Such a master gets the
// signals of the first slot that migrates to it, before CLUSTER SLOTS lists it.
func idleMasters(listing string) []string {
	var addrs []string
	for line := range strings.Lines(listing) {
		// id, address, flags, master, ping, pong, epoch, link state; then slots, if any.
		fields := strings.Fields(line)
		if len(fields) != 8 || strings.TrimPrefix(fields[2], "myself,") != "master" || fields[7] != "connected" {
			continue
		}
		addr, _, _ := strings.Cut(fields[1], "@")
		if colon := strings.LastIndex(addr, ":"); colon > 0 {
			addrs = append(addrs, net.JoinHostPort(addr[:colon], addr[colon+1:]))
		}
	}
	return addrs
}
