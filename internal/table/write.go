package table

import "time"

// Set stores n for ttl, which is positive, and evicts what no longer fits. It returns the node that the key had, unless
// that had expired.
func (t *Table) Set(n *Node, now Instant, ttl time.Duration) (old *Node) {
	n.start(now.Add(ttl))
	old = t.set(n, now)
	t.config.Budget.Reclaim(n)
	return old
}

func (t *Table) set(n *Node, now Instant) (old *Node) {
	t.mu.Lock()
	defer t.unlock()
	old = t.Find(n.Hash, func(other *Node) bool { return other.Hash == n.Hash && t.config.SameKey(n, other) })
	if old != nil && now >= old.Deadline() {
		t.removeLocked(old, Expired)
		old = nil
	}
	if old == nil {
		t.addLocked(n)
		t.config.OnChange(Created, nil, n)
	} else {
		t.replaceLocked(old, n)
		t.config.OnChange(Updated, old, n)
	}

	if int64(n.Weight) > t.config.Bound || !t.config.Budget.holds(n) { // evicting others would not make it fit
		t.removeLocked(n, Evicted)
	}
	for t.weight > t.config.Bound {
		t.makeRoomLocked(now)
	}
	return old
}

// Renew is Set for a node with the key, the value and the weight of old, and reports no change. It does nothing and
// returns false if old has expired or left the table.
func (t *Table) Renew(old, next *Node, now Instant, ttl time.Duration) bool {
	next.start(now.Add(ttl))
	t.mu.Lock()
	defer t.unlock()
	held := t.holds(old) && now < old.Deadline()
	if held {
		t.replaceLocked(old, next)
	}
	return held
}

// Remove returns Removed or Expired, or zero if n has already left the table.
func (t *Table) Remove(n *Node) Change {
	now := t.config.Clock.NowFor(n)
	t.mu.Lock()
	defer t.unlock()
	if !t.holds(n) {
		return 0
	}
	why := removalOf(n, now)
	t.removeLocked(n, why)
	return why
}

// Clear removes all nodes.
func (t *Table) Clear() {
	now := t.config.Clock.Now()
	t.mu.Lock()
	defer t.unlock()
	for t.count.Load() > 0 {
		n := t.policy.evict()
		t.forgetLocked(n, removalOf(n, now))
	}
	if t.order == nil {
		t.policy = newAdaptive() // which has no history
	}
}

func removalOf(n *Node, now Instant) Change {
	if now >= n.Deadline() {
		return Expired
	}
	return Removed
}

// Expire frees the nodes that have expired. It holds the lock for a few at a time.
func (t *Table) Expire() {
	for now, more := t.config.Clock.Now(), true; more; {
		t.mu.Lock()
		var n *Node
		n, more = t.buckets.Load().nextExpired(now)
		if n != nil {
			t.removeLocked(n, Expired)
		}
		t.unlock()
	}
}

// makeRoomLocked removes a node that has expired, or else evicts one. The table is not empty.
func (t *Table) makeRoomLocked(now Instant) {
	for more := true; more; {
		var n *Node
		n, more = t.buckets.Load().nextExpired(now)
		if n != nil {
			t.removeLocked(n, Expired)
			return
		}
	}
	t.forgetLocked(t.policy.evict(), Evicted)
}

func (t *Table) holds(n *Node) bool {
	return t.Find(n.Hash, func(other *Node) bool { return other == n }) != nil
}

func (t *Table) addLocked(n *Node) {
	t.resizeLocked(t.count.Add(1)).add(n)
	t.policy.add(n)
	t.weight, t.bytes = t.weight+int64(n.Weight), t.bytes+int64(n.Bytes)
}

func (t *Table) replaceLocked(old, next *Node) {
	next.state.Or(recencyMask)
	t.buckets.Load().replace(old, next)
	t.policy.replace(old, next)
	t.weight += int64(next.Weight) - int64(old.Weight)
	t.bytes += int64(next.Bytes) - int64(old.Bytes)
}

func (t *Table) removeLocked(n *Node, why Change) {
	t.policy.remove(n)
	t.forgetLocked(n, why)
}

// forgetLocked takes a node that the policy no longer has.
func (t *Table) forgetLocked(n *Node, why Change) {
	t.buckets.Load().remove(n)
	t.resizeLocked(t.count.Add(-1))
	t.weight, t.bytes = t.weight-int64(n.Weight), t.bytes-int64(n.Bytes)
	switch why {
	case Evicted:
		t.evictions.Add(1)
	case Expired:
		t.expirations.Add(1)
	}
	t.config.OnChange(why, n, nil)
}

// resizeLocked returns buckets that suit the count. Those that it replaces stay as they are, for the readers that still
// use them. Such a reader began before any change that it misses.
func (t *Table) resizeLocked(count int64) *buckets {
	old := t.buckets.Load()
	if old.suit(int(count)) {
		return old
	}
	resized := newBuckets(int(count))
	for n := range old.all {
		resized.add(n)
	}
	t.buckets.Store(resized)
	return resized
}

// unlock ends a write, and tells the Budget what that has changed.
func (t *Table) unlock() {
	if t.config.Budget != nil {
		bytes := t.bytes
		if t.count.Load() > 0 { // or there would be bytes that no eviction can free
			bytes += t.buckets.Load().bytes() + t.policy.bytes()
		}
		t.config.Budget.Charge(bytes - t.charged.Swap(bytes))
	}
	t.mu.Unlock()
}
