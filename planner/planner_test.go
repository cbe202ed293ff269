package planner_test

import (
	"math"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	query   struct{ UserID, SongID int64 }
	liked   bool
	tier    string
	aliased int
	empty   int
	point   struct{ X int }
	label   = descriptorpb.FieldDescriptorProto_Label
)

func (tier) Values() []tier        { return []tier{"free", "a:b", ""} }
func (*aliased) Values() []aliased { return []aliased{1, 2, 1} }
func (empty) Values() []empty      { return nil }
func (point) Values() []point      { return []point{{1}} }

var (
	user = keys.Part[int64]("UserID")
	song = keys.Matchable[int64]("SongID")
)

func byUser[R any](matchables ...keys.Matcher) keys.PartitionedKey[query, R, int64] {
	return keys.Partitioned[query, R]("k", user, matchables...)
}

func planned[A, R any](t *testing.T, key keys.Key[A, R], want planner.Storage, why string) planner.Plan[R] {
	t.Helper()
	plan, err := planner.For(key)
	if err != nil || plan.Storage() != want || !strings.Contains(plan.String(), why) {
		t.Fatalf("got %q and error %v, want %s because of %q", plan, err, want, why)
	}
	return plan
}

func refused[A, R any](t *testing.T, key keys.Key[A, R], cause string) {
	t.Helper()
	if _, err := planner.For(key); err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got error %v, want one that mentions %q", err, cause)
	}
}

// stores checks whether v has a set, and the way there and back.
func stores[R comparable](t *testing.T, plan planner.Plan[R], v R, label string, want bool) {
	t.Helper()
	sets := keyspec.SetsOf[R](plan)
	back, ok := sets.Values[label]
	if sets.Admits(v) != want || sets.Label(v) != label || ok != want || ok && back != v {
		t.Errorf("%v: admitted %t as %q; %q gives %v, %t", v, sets.Admits(v), sets.Label(v), label, back, ok)
	}
}

func TestPlanFollowsKeyAndResult(t *testing.T) {
	planned(t, keys.Exact[int, bool]("k"), planner.String, "no partitions")
	planned(t, keys.Raw[tier]("k"), planner.String, "no partitions")
	planned(t, byUser[bool](), planner.Membership, "boolean")
	planned(t, keys.Indexed[int, liked]("k"), planner.Membership, "boolean")
	planned(t, byUser[tier](), planner.Enum, "Values")
	planned(t, byUser[aliased](), planner.Enum, "2 per partition")
	planned(t, byUser[label](), planner.Enum, "protobuf")
	planned(t, byUser[bool](song), planner.Hash, `"SongID" is matchable`)
	planned(t, byUser[tier](song), planner.Hash, "matchable")
}

func TestWhatSetsCannotHoldGoesInAHash(t *testing.T) {
	planned(t, byUser[string](), planner.Hash, "neither")
	planned(t, byUser[any](), planner.Hash, "neither")
	planned(t, byUser[*bool](), planner.Hash, "neither")
	planned(t, byUser[*tier](), planner.Hash, "neither")
	planned(t, byUser[*label](), planner.Hash, "neither")
	planned(t, byUser[empty](), planner.Hash, "neither")
	planned(t, byUser[point](), planner.Hash, "neither")
}

func TestFalseIsStoredUnlessOnlyTrueIs(t *testing.T) {
	both := planned(t, keys.AsMembership(byUser[liked]()), planner.Membership, "AsMembership")
	stores(t, both, true, "true", true)
	stores(t, both, false, "false", true)

	onlyTrue := planned(t, keys.AsTrueMembership(keys.Indexed[int, bool]("k")), planner.Membership, "false is not stored")
	stores(t, onlyTrue, true, "true", true)
	stores(t, onlyTrue, false, "false", false)
}

func TestValueOutsideItsEnumIsNotAdmitted(t *testing.T) {
	tiers := planned(t, byUser[tier](), planner.Enum, "3 per partition")
	stores(t, tiers, "free", "free", true)
	stores(t, tiers, "a:b", "a%3Ab", true)
	stores(t, tiers, "", `""`, true)
	stores(t, tiers, "gold", "gold", false)

	labels := planned(t, byUser[label](), planner.Enum, "3 per partition")
	stores(t, labels, descriptorpb.FieldDescriptorProto_LABEL_REPEATED, "3", true)
	stores(t, labels, 99, "99", false)

	long := tier(strings.Repeat("x", 500))
	listed := planned(t, keys.AsEnum(byUser[tier](), "gold", long), planner.Enum, "AsEnum")
	stores(t, listed, "free", "free", false)
	stores(t, listed, long, keyspec.SetsOf[tier](listed).Label(long)[:65], true)
}

func TestHashAdmitsEverything(t *testing.T) {
	sets := keyspec.SetsOf[tier](planned(t, keys.AsHash(byUser[tier]()), planner.Hash, "AsHash"))
	if len(sets.Values) > 0 || !sets.Admits("gold") || sets.Label("free") != "" {
		t.Error("a hash has no sets, and takes any value")
	}
}

func TestOverrideThatDoesNotFitIsRefused(t *testing.T) {
	refused(t, keys.AsMembership(byUser[bool](song)), `part "SongID"`)
	refused(t, keys.AsTrueMembership(byUser[bool](song)), `part "SongID"`)
	refused(t, keys.AsEnum(byUser[int](song), 1), `part "SongID"`)
	refused(t, keys.AsEnum(byUser[int]()), "no values")
	refused(t, keys.AsEnum(byUser[int64](), 1, 2, 2), "lists 2 twice")
	refused(t, keys.AsEnum(byUser[float64](), math.NaN()), "NaN")
	refused(t, keys.AsEnum(byUser[point](), point{}), "not a boolean, a number or a string")
	refused(t, keys.AsEnum(byUser[any](), any([]int{})), "not a boolean, a number or a string")
}

func TestBadKeyHasNoPlan(t *testing.T) {
	refused(t, keys.Exact[func(), int]("k"), "is a func")
	refused(t, keys.ExactKey[int, int]{}, "zero value")
	refused[int, int](t, nil, "nil")
}
