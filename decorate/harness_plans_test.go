package decorate_test

import (
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// arg is the argument under every plan.
type arg struct {
	Group, ID int64
	Locale    string
}

// version is the result under every plan. Only a bool fits them all.
type version bool

const v1, v2 version = true, false

func (v version) String() string {
	if v == v1 {
		return "v1"
	}
	return "v2"
}

var (
	x = arg{Group: 1, ID: 1, Locale: "he"}
	// These share less and less with x: a match, the partition, the family.
	sameMatch     = arg{Group: 1, ID: 2, Locale: "he"}
	samePartition = arg{Group: 1, ID: 1, Locale: "en"}
	sameFamily    = arg{Group: 2, ID: 1, Locale: "he"}

	group  = keys.Part[int64]("Group")
	locale = keys.Matchable[string]("Locale")
)

// plan is a key named "item", which is stored in one of the four ways.
type plan struct {
	storage planner.Storage
	key     keys.Key[arg, version]
	entry   func(arg) keys.Ref
	all     keys.Ref
	// reaches has one ref of each kind that the key can make.
	reaches []reach
	// storedAs is the Redis key of x's string or hash, without the namespace.
	storedAs string
}

// reach is a ref that covers x.
type reach struct {
	name string
	ref  keys.Ref
}

var (
	exactKey = keys.Exact[arg, version]("item")
	hashKey  = keys.Partitioned[arg, version]("item", group, locale)
	setsKey  = keys.Partitioned[arg, version]("item", group)

	stringPlan = plan{
		storage: planner.String, key: exactKey, entry: exactKey.Entry, all: exactKey.All(), storedAs: "item:{1:1:he}",
		reaches: []reach{{"entry", exactKey.Entry(x)}, {"family", exactKey.All()}},
	}
	hashPlan       = partitionedPlan(planner.Hash, hashKey, reach{"match", hashKey.Matching(x.Group, locale.Is(x.Locale))})
	membershipPlan = partitionedPlan(planner.Membership, setsKey)
	enumPlan       = partitionedPlan(planner.Enum, keys.AsEnum(setsKey, v1, v2))

	plans = []plan{stringPlan, hashPlan, membershipPlan, enumPlan}
)

func partitionedPlan(storage planner.Storage, key keys.PartitionedKey[arg, version, int64], more ...reach) plan {
	return plan{
		storage: storage, key: key, entry: key.Entry, all: key.All(), storedAs: "item:{1}",
		reaches: append(more, reach{"entry", key.Entry(x)}, reach{"partition", key.Partition(x.Group)}, reach{"family", key.All()}),
	}
}

// intKey is for tests that need more than two values.
var intKey = keys.Exact[int, int]("number")
