package soak

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

// subject is the least that a cache under test must do.
type subject interface {
	get(context.Context, view, entryID) (row, error)
	invalidate(context.Context, []target) error
	// linkFlips counts the changes of the link's state, and is odd while that is up.
	linkFlips() int64
}

// worker makes random calls on one instance, one at a time, and records them.
type worker struct {
	*history
	dice     *rand.Rand
	source   *source
	instance int
	subject  subject
}

// operation has a share of the calls that is in proportion to its weight.
type operation struct {
	weight int
	run    func(*worker, context.Context)
}

var (
	basicOperations = []operation{{140, (*worker).get}, {12, (*worker).write}}
	// allOperations need an instance as the subject.
	allOperations = append([]operation{
		{20, (*worker).batch}, {6, (*worker).peek}, {4, (*worker).reload},
		{6, (*worker).set}, {3, (*worker).transaction}, {3, (*worker).wrappedWrite},
	}, basicOperations...)
)

func (w *worker) cache() *instance { return w.subject.(*instance) }

// step runs one operation. Some get a context that is cancelled, or times out, at about the time they end.
func (w *worker) step(operations []operation) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	switch patience := upTo(w.dice, 3*time.Millisecond); w.dice.IntN(30) {
	case 0:
		defer time.AfterFunc(patience, cancel).Stop()
	case 1:
		ctx, cancel = context.WithTimeout(ctx, patience)
		defer cancel()
	}
	total := 0
	for _, op := range operations {
		total += op.weight
	}
	n := w.dice.IntN(total)
	for _, op := range operations {
		if n -= op.weight; n < 0 {
			op.run(w, ctx)
			return
		}
	}
}

// busyFamily is where all writes and most reads go, and changes with time. The others are left alone for
// longer than the staleness bound, so a value that wrongly survives is not swept away by the next write.
func (w *worker) busyFamily() familyID {
	return familyID(int(w.now()/(250*time.Millisecond)) % families)
}

// entryIn favours a family's first entries.
func (w *worker) entryIn(f familyID) entryID {
	return f.entry(w.dice.IntN(1 + w.dice.IntN(entriesPerFamily)))
}

func (w *worker) entryToRead() entryID {
	if w.dice.IntN(5) < 3 {
		return w.entryIn(w.busyFamily())
	}
	return w.entryIn(familyID(w.dice.IntN(families)))
}

func (w *worker) view() view {
	if w.dice.IntN(3) > 0 {
		return plainView
	}
	return view(w.dice.IntN(int(views)))
}

// reading records the values that do returns.
func (w *worker) reading(ctx context.Context, reload bool, do func(context.Context) (map[entryID]row, error)) {
	c := &call{}
	traced, source := decorate.Trace(c.in(ctx))
	flips, start := w.subject.linkFlips(), w.now()
	values, err := do(traced)
	r := read{span: span{start, w.now()}, instance: w.instance, source: source(), reload: reload}
	r.unreached, r.unheard = c.unreached.Load(), flips%2 == 0 || flips != w.subject.linkFlips()
	if w.excuse(ctx, err); err == nil {
		for e, value := range values {
			r.value = value
			w.addRead(e, r)
		}
	}
}

// excuse notes a failure unless err is the loader's, or that of the caller's own context.
func (w *worker) excuse(ctx context.Context, err error) {
	if err != nil && !errors.Is(err, errSource) && !errors.Is(err, errPlaceholder) && !errors.Is(err, ctx.Err()) {
		w.fail("instance %d failed a call at %v: %v", w.instance, w.now(), err)
	}
}

func (w *worker) get(ctx context.Context) {
	e := w.entryToRead()
	w.reading(ctx, false, func(ctx context.Context) (map[entryID]row, error) {
		r, err := w.subject.get(ctx, w.view(), e)
		return map[entryID]row{e: r}, err
	})
}

func (w *worker) reload(ctx context.Context) {
	e := w.entryIn(w.busyFamily())
	w.reading(ctx, true, func(ctx context.Context) (map[entryID]row, error) {
		r, err := w.subject.get(decorate.Reload(ctx), w.view(), e)
		return map[entryID]row{e: r}, err
	})
}

func (w *worker) peek(ctx context.Context) {
	e := w.entryToRead()
	w.reading(ctx, false, func(ctx context.Context) (map[entryID]row, error) {
		r, found, err := w.cache().families[e.family()].peek(ctx, e)
		if !found {
			return nil, err
		}
		return map[entryID]row{e: r}, err
	})
}

func (w *worker) batch(ctx context.Context) {
	entries := []entryID{w.entryToRead()}
	f := entries[0].family()
	for range w.dice.IntN(5) {
		entries = append(entries, w.entryIn(f))
	}
	w.reading(ctx, false, func(ctx context.Context) (map[entryID]row, error) {
		values, err := w.cache().families[f].batch(ctx, w.view(), entries)
		for _, e := range entries {
			if _, ok := values[e]; !ok && err == nil {
				w.fail("instance %d left %v out of a batch", w.instance, e)
			}
		}
		return values, err
	})
}

// targets returns one to three, with the entries that they cover.
func (w *worker) targets() (targets []target, entries []entryID) {
	f := w.busyFamily()
	for range 1 + w.dice.IntN(1+w.dice.IntN(3)) {
		t := target{entry: w.entryIn(f)}
		if w.dice.IntN(2) == 0 {
			t.reach = pick(w.dice, f.shape().reaches)
		}
		targets, entries = append(targets, t), append(entries, t.entries()...)
	}
	return targets, entries
}

// invalidated records an invalidation that has just returned err.
func (w *worker) invalidated(start moment, entries []entryID, versions []int, err error) {
	took := span{start, w.now()}
	if err != nil && !errors.Is(err, decorate.ErrPending) {
		w.fail("instance %d failed an invalidation at %v: %v", w.instance, start, err)
	}
	for i, e := range entries {
		w.addInvalidation(e, invalidation{took, w.instance, err != nil, versions[i]})
	}
}

func (w *worker) write(ctx context.Context) {
	targets, entries := w.targets()
	versions := w.source.write(entries, nil)
	start := w.now()
	w.invalidated(start, entries, versions, w.subject.invalidate(ctx, targets))
}

func (w *worker) wrappedWrite(ctx context.Context) {
	targets, entries := w.targets()
	var versions []int
	var committed moment
	c := &call{}
	err := decorate.WrapExec(w.cache().Cache, func(context.Context, []target) error {
		versions = w.source.write(entries, nil)
		committed = w.now()
		return nil
	}, w.cache().refs)(c.in(ctx), targets)
	if err == nil && c.undelivered.Load() {
		err = decorate.ErrPending // which a wrapped write keeps to itself
	}
	w.invalidated(committed, entries, versions, err)
}

func (w *worker) set(ctx context.Context) {
	e := w.entryIn(w.busyFamily())
	w.source.write([]entryID{e}, func(r row) {
		start := w.now()
		err := w.cache().families[e.family()].set(ctx, e, r)
		w.addOrigin(e, origin{span{start, w.now()}, r})
		w.invalidated(start, []entryID{e}, []int{r.Version}, err)
	})
}

// transaction invalidates before it commits, which is too early unless the cache holds that back. What it reads
// and sets inside has no origin in the history, so it is a violation for anyone else to get that.
func (w *worker) transaction(ctx context.Context) {
	targets, entries := w.targets()
	e, c := entries[0], &call{uncommitted: true}
	inside, end := decorate.Transaction(c.in(ctx))
	err := errors.Join(w.subject.invalidate(inside, targets), w.cache().families[e.family()].set(inside, e, w.source.read(e)))
	if err != nil {
		w.fail("instance %d failed a change inside a transaction: %v", w.instance, err)
	}
	r, err := w.subject.get(inside, w.view(), e)
	if w.excuse(ctx, err); err == nil && !slices.Contains(c.private, r) {
		w.fail("instance %d answered a call for %v inside a transaction from the cache", w.instance, e)
	}
	versions := make([]int, len(entries))
	if w.dice.IntN(4) > 0 { // or else it rolls back
		versions = w.source.write(entries, nil)
	}
	start := w.now()
	w.invalidated(start, entries, versions, end())
}
