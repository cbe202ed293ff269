package decorate_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// gone is the ID of a row that the source's batches leave out.
const gone = 404

// row is the argument with this ID. row(1) is x.
func row(id int64) arg { return arg{Group: 2 - id%2, ID: id, Locale: "he"} }

// batcher calls the plan's family in batches, by ID.
type batcher struct {
	t   *testing.T
	get decorate.BatchFunc[arg, version]

	mu    sync.Mutex
	asked [][]int64
}

func (p *process) batcher() *batcher {
	b := &batcher{t: p.env.t}
	b.get = decorate.WrapBatch(p.items, func(ctx context.Context, args []arg) (map[arg]version, error) {
		var ids []int64
		for _, a := range args {
			ids = append(ids, a.ID)
		}
		b.mu.Lock()
		b.asked = append(b.asked, ids)
		b.mu.Unlock()
		v, err := p.env.source.load(ctx, arg{})
		results := map[arg]version{}
		for _, a := range args {
			results[a] = v
		}
		delete(results, row(gone))
		return results, err
	})
	return b
}

// call spells the result as "1:v1 2:v2".
func (b *batcher) call(ctx context.Context, ids ...int64) (string, error) {
	var args []arg
	for _, id := range ids {
		args = append(args, row(id))
	}
	results, err := b.get(ctx, args)
	if (results == nil) != (err != nil) {
		b.t.Errorf("the batch gave %v with the error %v", results, err)
	}
	var texts []string
	for a, v := range results {
		texts = append(texts, fmt.Sprint(a.ID, ":", v))
	}
	slices.Sort(texts)
	return strings.Join(texts, " "), err
}

func (b *batcher) begin(ids ...int64) *call[string] {
	return begin(b.t, func(ctx context.Context) (string, error) { return b.call(ctx, ids...) })
}

func (b *batcher) gets(want string, ids ...int64) {
	b.t.Helper()
	b.begin(ids...).returns(want)
}

// loaded checks what the loader has been asked for since the last check.
func (b *batcher) loaded(want string) {
	b.t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	equal(b.t, "the batch loader's arguments", strings.TrimSuffix(strings.TrimPrefix(fmt.Sprint(b.asked), "["), "]"), want)
	b.asked = nil
}

func TestBatchSharesEntriesAndLoadsWhatIsMissingOnce(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		b := p.batcher()
		p.loads(row(1), v1)
		e.source.become(v2)
		b.gets("1:v1 2:v2 3:v2", 3, 1, 2, 3, 1)
		b.loaded("[3 2]")
		p.hits(row(2), v2)
		b.gets("1:v1 3:v2", 1, 3)
		b.gets("")
		b.loaded("")
		p.invalidate(e.entry(row(1)))
		b.gets("1:v2 2:v2", 1, 2)
		b.loaded("[1]")
	})
}

func TestBatchReadsRedisOnceAndFillsItOnce(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		var ids []int64
		for id := range int64(100) {
			ids = append(ids, id)
		}
		for _, want := range []string{"1 1", "1 0"} {
			p := e.start(distributed)
			equal(t, "results", strings.Count(p.batcher().begin(ids...).succeeds(), "v1"), len(ids))
			equal(t, "reads and updates", fmt.Sprint(p.backend.count(opRead), p.backend.count(opUpdate)), want)
		}
	}, withRedis...)
}

func TestBatchAndSingleCallsJoinEachOthersLoads(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		b := p.batcher()
		single, singleGate := p.beginLoad(row(1))
		e.source.become(v2)
		batchGate := e.source.pause()
		batch := b.begin(1, 2, 3)
		batchGate.reached()
		waiter, overlapping := p.join(row(2)), b.begin(3, 2).waiting()
		batchGate.open()
		waiter.returns(v2)
		overlapping.returns("2:v2 3:v2")
		singleGate.open()
		single.returns(v1)
		batch.returns("1:v1 2:v2 3:v2")
		b.loaded("[2 3]")
		equal(t, "loads", e.source.loads(), 2)
	})
}

func TestBatchLoadsAnEntryWhoseSingleLoadFailedOrWasCancelled(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start()
		b := p.batcher()
		leaving, _ := p.beginLoad(row(1))
		e.source.fail()
		_, failing := p.beginLoad(row(2))
		e.source.become(v2)
		batch := b.begin(1, 2).waiting()
		leaving.cancel()
		failing.open()
		batch.returns("1:v2 2:v2")
	})
}

func TestFailedBatchStoresNothingAndFailsThoseWhoJoinedIt(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		p = p.through(p.items.RememberError(errSource, ttl).AbsentMeans(errSource))
		b := p.batcher()
		b.gets("1:v1", 1)
		e.source.fail()
		gate := e.source.pause()
		batch := b.begin(1, 2, 3)
		gate.reached()
		single, overlapping := p.join(row(2)), b.begin(3).waiting()
		gate.open()
		batch.failsWith(errSource)
		single.failsWith(errSource)
		overlapping.failsWith(errSource)
		e.source.become(v2)
		b.gets("1:v1 2:v2 3:v2", 1, 2, 3)
	})
}

func TestBatchLoaderThatPanicsFreesAllOfItsEntries(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start(decorate.MaxConcurrentLoads(1))
		get := decorate.WrapBatch(p.items, func(context.Context, []arg) (map[arg]version, error) { panic(errSource) })
		failWith(t, panicOf(func() { _, _ = get(t.Context(), []arg{row(1), row(2)}) }), errSource)
		p.batcher().gets("1:v1 2:v1", 1, 2)
		failSaying(t, panicOf(func() { decorate.WrapBatch(p.items, nil) }), "nil")
	})
}

func TestInvalidationDuringABatchDropsOnlyWhatItCovers(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, gate := e.start(), e.source.pause()
		b := p.batcher()
		old := b.begin(1, 2)
		gate.reached()
		e.source.become(v2)
		p.invalidate(e.entry(row(1)))
		b.gets("1:v2", 1)
		gate.open()
		old.returns("1:v1 2:v1")
		b.gets("1:v2 2:v1", 1, 2)
	})
}

func TestArgumentThatABatchLeavesOutIsLoadedAgain(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, gate := e.start().remembering(), e.source.pause()
		b := p.through(p.items.Fallback(fallBackToV2)).batcher()
		batch := b.begin(1, gone)
		gate.reached()
		overlapping, single := b.begin(gone).waiting(), p.beginWith(row(gone), func(context.Context, arg) (version, error) {
			return false, errSource
		}).waiting()
		gate.open()
		batch.returns("1:v1")
		overlapping.returns("")
		single.failsWith(errSource) // only its own loader can say what absence is
		b.gets("1:v1", 1, gone)
		b.loaded("[1 404] [404]")
		equal(t, "the warnings", e.warnings(), "")
	})
}

func TestAbsenceCanBeRememberedForBothFunctions(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start().remembering()
		p = p.through(p.items.AbsentMeans(errNoRow))
		b := p.batcher()
		p.findsNoRow(row(2))
		b.gets("1:v1", 1, 2, gone)
		b.gets("1:v1", 1, 2, gone)
		b.loaded("[1 404]")
		p.errs(row(gone), errNoRow, 0)
		e.clock.advance(ripe)
		b.gets("1:v1 2:v1", 1, 2, gone)
		b.loaded("[2 404]")
	})
}

func TestBatchTakesTheErrorThatMeansAbsenceFromALoadOrAFallback(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p, gate := e.start(), newGate(t)
		p = p.through(p.items.AbsentMeans(errNoRow))
		wrapped := fmt.Errorf("select: %w", errNoRow)
		p.beginWith(row(2), func(ctx context.Context, _ arg) (version, error) { return false, errors.Join(gate.pass(ctx), wrapped) })
		gate.reached()
		batch := p.batcher().begin(2).waiting()
		gate.open()
		batch.returns("")
		equal(t, "loads", e.source.loads(), 0)

		p.loads(row(1), v1)
		e.source.fail()
		p.through(p.items.Fallback(func(context.Context, arg, error) (version, error) { return false, wrapped })).batcher().gets("1:v1", 1, 2)
	})
}

func TestRowThatABatchRefreshLeavesOutGoes(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start().refreshing()
		p.set(row(gone), v1)
		e.clock.advance(ripe)
		p.batcher().gets("", gone)
		p.lacks(row(gone))
	})
}

func TestBatchLoadsArgumentsOfOneEntryOnceAndAnswersEach(t *testing.T) {
	key := keys.Via(keys.Exact[string, []string]("name"), func(_ context.Context, name string) (string, error) {
		if name == "" {
			return "", errNoRow
		}
		return strings.ToLower(name), nil
	})
	eachLayering(t, func(t *testing.T, e *env) {
		var asked []string
		get := decorate.WrapBatch(define(e.open(), key), func(_ context.Context, names []string) (map[string][]string, error) {
			asked = append(asked, names...)
			return map[string][]string{names[0]: {"bob"}}, nil
		})
		for _, ctx := range []context.Context{t.Context(), t.Context(), decorate.Bypass(t.Context())} {
			got, err := get(ctx, []string{"Bob", "BOB", "Bob"})
			succeed(t, err)
			equal(t, "the result", fmt.Sprint(got), "map[BOB:[bob] Bob:[bob]]")
			got["Bob"][0] = "changed"
			equal(t, "the other argument's result", got["BOB"][0], "bob")
		}
		_, err := get(t.Context(), []string{"ann", ""})
		failWith(t, err, errNoRow)
		equal(t, "the loader's arguments", fmt.Sprint(asked), "[Bob Bob]")
	})
}

func TestBatchOfPointersIsAnsweredByTheCallersPointers(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f := define(e.open(), keys.Exact[*int, int]("pointer"), decorate.LoadTimeout(time.Hour))
		one, two := new(1), new(2)
		got, err := decorate.WrapBatch(f, func(_ context.Context, args []*int) (map[*int]int, error) {
			return map[*int]int{args[0]: *args[0], args[1]: *args[1]}, nil
		})(t.Context(), []*int{one, two})
		succeed(t, err)
		equal(t, "the result is by the caller's pointers", maps.Equal(got, map[*int]int{one: 1, two: 2}), true)
	})
}

func TestOverlappingBatchesInTwoProcessesLoadEachEntryOnce(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		a, b := e.start(distributed).batcher(), e.start(distributed).batcher()
		firstGate, secondGate := e.source.pause(), e.source.pause()
		first := a.begin(1, 2)
		firstGate.reached()
		e.source.become(v2)
		second := b.begin(3, 2, 4)
		secondGate.reached()
		third := a.begin(4, 1).waiting()
		secondGate.open()
		firstGate.open()
		first.returns("1:v1 2:v1")
		second.returns("2:v1 3:v2 4:v2")
		third.returns("1:v1 4:v2")
		a.loaded("[1 2]")
		b.loaded("[3 4]")
	}, withRedis...)
}

func TestBatchTakesOneSlotAndOneTimeout(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p, gate := e.start(decorate.MaxConcurrentLoads(2), decorate.LoadTimeout(time.Second)), e.source.pause()
		start, slow := time.Now(), p.batcher().begin(1, 2, 3)
		gate.reached()
		p.loads(row(4), v1)
		equal(t, "the wait for the second slot", time.Since(start), 0)
		slow.failsWith(context.DeadlineExceeded)
		equal(t, "the time until the batch failed", time.Since(start), time.Second)
	})
}

func TestBatchAnswersEachFailedEntryWithItsStaleValueOrFallback(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnFailure(grace)).goStale()
		p.batcher().gets("1:v1", 1)
		p.batcher().begin(1, 2).failsWith(errSource)
		p.through(p.items.Fallback(fallBackToV2)).batcher().gets("1:v1 2:v2", 1, 2)
		p.lacks(row(2))
	})
}

func TestSlowBatchIsAnsweredStaleIfAllOfItCanBe(t *testing.T) {
	eachLayering(t, bubbled(func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnTimeout(0, grace)).goStale()
		e.source.become(v2)
		b, gate := p.batcher(), e.source.pause()
		mixed := b.begin(1, 2)
		gate.reached()
		b.gets("1:v1", 1)
		e.until("both have the stale value", func() bool { return p.items.Stats().StaleServed == 2 })
		gate.open()
		mixed.returns("1:v1 2:v2")
		p.comesToHold(row(1), v2)
		b.loaded("[1 2]")
	}))
}

func TestBatchRefreshesOnlyWhatIsDue(t *testing.T) {
	eachPlan(t, bubbled(func(_ *testing.T, e *env) {
		p := e.start()
		b, behind := p.refreshing().batcher(), p.refreshingBehind().batcher()
		b.gets("1:v1 2:v1 3:v1", 1, 2, 3)
		e.clock.advance(ripe)
		b.gets("4:v1", 4)
		e.source.become(v2)
		b.gets("1:v2 4:v1 5:v2", 1, 4, 5)
		b.loaded("[1 2 3] [4] [5] [1]")
		behind.gets("1:v2 2:v1 3:v1", 1, 2, 3)
		p.comesToHold(row(3), v2)
		behind.loaded("[2 3]")
	}))
}

func TestBatchLoadsItsMissesInTheBackgroundTogether(t *testing.T) {
	eachPlan(t, bubbled(func(_ *testing.T, e *env) {
		p := e.start()
		b := p.through(p.items.LoadInBackground(giveV2)).batcher()
		p.loads(row(1), v1)
		b.gets("1:v1 2:v2 3:v2", 1, 2, 3)
		p.comesToHold(row(2), v1)
		p.comesToHold(row(3), v1)
		b.loaded("[2 3]")
	}))
}

func TestBatchStoresEachResultByThePolicies(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f := define(e.open(), intKey).
			StoreIf(func(n int) bool { return n != 3 }).
			TTLFrom(func(n int) time.Duration { return time.Duration(n) * time.Minute })
		var asked []int
		get := decorate.WrapBatch(f, func(_ context.Context, ns []int) (map[int]int, error) {
			asked = ns
			return map[int]int{1: 1, 2: 2, 3: 3, 4: 4}, nil
		})
		for _, want := range []string{"[1 2 3]", "[1 3]"} {
			got, err := get(t.Context(), []int{1, 2, 3})
			succeed(t, err)
			equal(t, "the result", fmt.Sprint(got), "map[1:1 2:2 3:3]")
			equal(t, "the loader's arguments", fmt.Sprint(asked), want)
			e.clock.advance(time.Minute)
		}
	})
}

func TestBatchCanBypassOrReload(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		b := e.start().batcher()
		b.gets("1:v1", 1, gone)
		e.source.become(v2)
		for _, mark := range []func(context.Context) context.Context{decorate.Bypass, decorate.Reload} {
			b.gets("1:v1", 1)
			got, err := b.call(mark(t.Context()), 1, 2, gone)
			succeed(t, err)
			equal(t, "the result", got, "1:v2 2:v2")
		}
		b.gets("1:v2 2:v2", 1, 2)
		b.loaded("[1 404] [1 2 404] [1 2 404]")
	})
}

func TestBatchesThatCrossDoNotWaitForEachOther(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p := e.start(decorate.MaxConcurrentLoads(1))
		_, slot := p.beginLoad(row(9))
		b := p.batcher()
		first, second := b.begin(1, 2).waiting(), b.begin(3, 2, 1).waiting()
		synctest.Wait()
		slot.open()
		first.returns("1:v1 2:v1")
		second.returns("1:v1 2:v1 3:v1")
		equal(t, "loads", e.source.loads(), 3)
	})
}
