package entry

import (
	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
)

// Keyspace relates the IDs of one family's entries to their places in L2, to scopes, and to groups in L1.
type Keyspace struct {
	// Family is the family's name in canonical text.
	Family string
	Form   keyspec.Form
	// GroupByName is set if L2 reports changes by a stored name that cannot be turned back into an ID. L1 then
	// groups entries by that name, so that it can find them.
	GroupByName *keys.Naming
}

// Locate returns where L2 keeps an entry.
func (k *Keyspace) Locate(id string) backends.Entry {
	key, member := keyspec.Split(id)
	if k.Form == keyspec.Raw {
		member = ""
	}
	return backends.Entry{Key: key, Member: member}
}

// Scope returns the scope that invalidates one entry.
func (k *Keyspace) Scope(id string) backends.Scope {
	return backends.Scope{Family: k.Family, Reach: backends.OneEntry, Entry: k.Locate(id)}
}

// OnlyID returns the ID of the one entry that the scope can cover, if it can cover no other.
func (k *Keyspace) OnlyID(s backends.Scope) (string, bool) {
	switch {
	case s.Reach == backends.WholeFamily:
		return "", false
	case k.Form == keyspec.Exact:
		return s.Key, true
	case k.Form == keyspec.Partitioned && s.Reach == backends.OneEntry && s.Member != "":
		return keyspec.Join(s.Key, s.Member), true
	}
	return "", false
}

// Partitioned reports whether the family's key has partitions.
func (k *Keyspace) Partitioned() bool { return k.Form == keyspec.Partitioned }

// Grouped reports whether L1 keeps the family's entries in groups.
func (k *Keyspace) Grouped() bool { return k.GroupByName != nil || k.Form != keyspec.Exact }

// Group returns the key of the group that an entry, or the entries of a partition, are in. It is "" for none.
func (k *Keyspace) Group(idOrKey string) string {
	if !k.Grouped() {
		return ""
	}
	key, _ := keyspec.Split(idOrKey)
	if k.GroupByName != nil {
		return k.GroupByName.Entry(k.Family, key)
	}
	return key
}
