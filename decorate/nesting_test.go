package decorate_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

// depths returns a batch function that gives each row's depth, by asking itself for the parents. Row 0 is the root.
func depths(f *decorate.Family[int, int], parentOf func(int) int, oneByOne bool, onLoad func(context.Context)) decorate.BatchFunc[int, int] {
	var batch decorate.BatchFunc[int, int]
	batch = decorate.WrapBatch(f, func(ctx context.Context, rows []int) (map[int]int, error) {
		onLoad(ctx)
		var parents []int
		for _, row := range rows {
			if row != 0 {
				parents = append(parents, parentOf(row))
			}
		}
		known := map[int]int{}
		for len(parents) > 0 {
			n := len(parents)
			if oneByOne {
				n = 1
			}
			some, err := batch(ctx, parents[:n])
			if err != nil {
				return nil, err
			}
			for row, depth := range some {
				known[row] = depth
			}
			parents = parents[n:]
		}
		results := map[int]int{0: 0}
		for _, row := range rows {
			if row != 0 {
				results[row] = known[parentOf(row)] + 1
			}
		}
		return results, nil
	})
	return batch
}

func eachFlightMode(t *testing.T, test func(*testing.T, *env, decorate.FamilyOption)) {
	t.Helper()
	for name, mode := range map[string]decorate.FlightMode{"off": decorate.FlightOff, "local": decorate.FlightLocal, "distributed": decorate.FlightDistributed} {
		layerings := allLayerings
		if mode == decorate.FlightDistributed {
			layerings = withRedis
		}
		t.Run(name, func(t *testing.T) {
			eachLayering(t, func(t *testing.T, e *env) { test(t, e, decorate.SingleFlight(mode)) }, layerings...)
		})
	}
}

func TestBatchLoaderMayAskForOtherRowsOfItsBatch(t *testing.T) {
	eachFlightMode(t, func(t *testing.T, e *env, mode decorate.FamilyOption) {
		for _, oneByOne := range []bool{false, true} {
			p := e.open(decorate.MaxConcurrentLoads(1))
			p.invalidate(intKey.All())
			got, err := depths(define(p, intKey, mode), func(row int) int { return row - 1 }, oneByOne, func(context.Context) {})(t.Context(), []int{4, 3, 2, 1, 0})
			succeed(t, err)
			for row := range 5 {
				equal(t, "the depth", got[row], row)
			}
		}
	})
}

func TestBatchLoaderMayCallTheSingleFunctionForItsRows(t *testing.T) {
	eachFlightMode(t, func(t *testing.T, e *env, mode decorate.FamilyOption) {
		single := counting(t, define(e.open(), intKey, mode), identity)
		batch := decorate.WrapBatch(single.Family, func(ctx context.Context, rows []int) (results map[int]int, err error) {
			results = map[int]int{}
			for i := 0; i < len(rows) && err == nil; i++ {
				results[rows[i]], err = single.Get(ctx, rows[i], single.load)
			}
			return results, err
		})
		for _, rows := range [][]int{{1}, {2, 3}} {
			got, err := batch(t.Context(), rows)
			succeed(t, err)
			equal(t, "the result", got[rows[0]], rows[0])
		}
	})
}

func TestRowsOfABatchThatNeedEachOtherAreACycle(t *testing.T) {
	eachFlightMode(t, func(t *testing.T, e *env, mode decorate.FamilyOption) {
		for _, oneByOne := range []bool{false, true} {
			_, err := depths(define(e.open(), intKey, mode), func(row int) int { return row%3 + 1 }, oneByOne, func(context.Context) {})(t.Context(), []int{0, 1, 2, 3})
			failSaying(t, err, "asks for the entry that it is loading")
		}
	})
}

func TestBatchesThatHoldEachOthersParentsBothEnd(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		var loads atomic.Int64
		both := newGate(t)
		parents := map[int]int{1: 0, 2: 0, 11: 1, 12: 2}
		batch := depths(define(e.open(), intKey), func(row int) int { return parents[row] }, false, func(ctx context.Context) {
			if loads.Add(1) == 2 {
				both.open()
			}
			_ = both.pass(ctx)
		})
		first := begin(t, func(ctx context.Context) (map[int]int, error) { return batch(ctx, []int{11, 2}) })
		second := begin(t, func(ctx context.Context) (map[int]int, error) { return batch(ctx, []int{12, 1}) })
		equal(t, "the first child's depth", first.succeeds()[11], 2)
		equal(t, "the second child's depth", second.succeeds()[12], 2)
	})
}

// hop is a context that a loader puts around its own, and that counts how often it is passed through.
type hop struct {
	context.Context
	passes *atomic.Int64
}

func (h hop) Value(key any) any { h.passes.Add(1); return h.Context.Value(key) }
func (h hop) Err() error        { h.passes.Add(1); return h.Context.Err() }

func TestCostOfNestedLoadersIsLinearInTheirDepth(t *testing.T) {
	cost := func(depth int, opt decorate.FamilyOption) int64 {
		var passes atomic.Int64
		var nested decorate.Func[int, int]
		nested = define(newEnv(t, memoryOnly, stringPlan).open(), intKey, opt).Wrap(func(ctx context.Context, n int) (int, error) {
			if n == 0 {
				return 0, nil
			}
			return nested(hop{ctx, &passes}, n-1)
		})
		_, err := nested(t.Context(), depth)
		succeed(t, err)
		return passes.Load()
	}
	for name, opt := range map[string]decorate.FamilyOption{
		"plain": decorate.Enabled(), "timeout": decorate.LoadTimeout(time.Hour), "limit": decorate.MaxConcurrentLoads(2),
	} {
		if shallow, deep := cost(300, opt), cost(3000, opt); deep > 15*shallow {
			t.Errorf("%s: the contexts were passed through %d times at a depth of 300, and %d at 3,000", name, shallow, deep)
		}
	}
}

func TestDeeplyNestedLoaderSeesItsCallerCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var nested decorate.Func[int, int]
	nested = define(newEnv(t, memoryOnly, stringPlan).open(), intKey).Wrap(func(ctx context.Context, n int) (int, error) {
		if n > 0 {
			return nested(ctx, n-1)
		}
		cancel()
		<-ctx.Done()
		return 0, ctx.Err()
	})
	_, err := nested(ctx, 100)
	failWith(t, err, context.Canceled)
}
