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
	read(context.Context, Request) Answer
	invalidate(context.Context, []target) error
}

// Request asks for entries of one family. Only a batch has more than one.
type Request struct {
	Method  method
	View    view
	Entries []entryID
}

type method int

const (
	byGet method = iota
	byBatch
	byPeek
	byReload
)

// Answer is the outcome of a Request.
type Answer struct {
	// Values is empty if the call returned an error. Failure is that error, if it was the cache's fault.
	Values  map[entryID]row
	Failure string
	Source  decorate.Source
	// Unreached says that the backend failed to answer the call, and Unheard that the link was down during it.
	Unreached, Unheard bool
}

// newAnswer blames the cache unless err is the loader's, or that of the caller's own context.
func newAnswer(ctx context.Context, values map[entryID]row, err error) Answer {
	switch {
	case err == nil:
		return Answer{Values: values}
	case errors.Is(err, errSource), errors.Is(err, errPlaceholder), errors.Is(err, ctx.Err()):
		return Answer{}
	}
	return Answer{Failure: err.Error()}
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
	basicOperations  = []operation{{140, (*worker).get}, {12, (*worker).write}}
	remoteOperations = append([]operation{{20, (*worker).batch}, {6, (*worker).peek}, {4, (*worker).reload}}, basicOperations...)
	// A remote makes none of these. Stopped in a Set, it would hold a row's lock, and so stop every writer.
	allOperations = append([]operation{{6, (*worker).set}, {3, (*worker).transaction}, {3, (*worker).wrappedWrite}}, remoteOperations...)
)

func (w *worker) operations() []operation {
	switch w.subject.(type) {
	case *instance:
		return allOperations
	case *remote:
		return remoteOperations
	}
	return basicOperations
}

func (w *worker) cache() *instance { return w.subject.(*instance) }

// rest keeps an instance that answers from memory from starving the others. A worker that wakes late rests longer, or
// on a busy machine every command would time out, and the run would say little about a cache that reaches Redis.
func (w *worker) rest(ctx context.Context) error {
	pause := upTo(w.dice, 4*time.Millisecond)
	due := w.now() + pause
	if err := w.sleep(ctx, pause); err != nil {
		return err
	}
	if late := w.now() - due; late > 10*time.Millisecond {
		return w.sleep(ctx, min(5*late, stalenessBound/4))
	}
	return nil
}

// step runs one operation. Some get a context that is cancelled, or times out, at about the time they end.
func (w *worker) step() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	switch patience := upTo(w.dice, 3*time.Millisecond); w.dice.IntN(30) {
	case 0:
		defer time.AfterFunc(patience, cancel).Stop()
	case 1:
		ctx, cancel = context.WithTimeout(ctx, patience)
		defer cancel()
	}
	operations, total := w.operations(), 0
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
	f := w.busyFamily()
	if w.dice.IntN(5) >= 3 {
		f = familyID(w.dice.IntN(families))
	}
	for f.hasSnapshots() && w.now() < moment(w.source.sparedUntil.Load()) {
		f = familyID(w.dice.IntN(families))
	}
	return w.entryIn(f)
}

func (w *worker) view() view {
	if w.dice.IntN(3) > 0 {
		return plainView
	}
	return view(w.dice.IntN(int(views)))
}

// read makes a request, and records the values that it gets.
func (w *worker) read(ctx context.Context, request Request) {
	start := w.now()
	w.record(start, request, w.subject.read(ctx, request))
}

func (w *worker) record(start moment, request Request, a Answer) {
	r := read{
		span: span{start, w.now()}, instance: w.instance, reload: request.Method == byReload,
		source: a.Source, unreached: a.Unreached, unheard: a.Unheard,
	}
	w.noteFailure(a)
	for e, value := range a.Values {
		r.value = value
		w.addRead(e, r)
	}
}

func (w *worker) noteFailure(a Answer) {
	if a.Failure != "" {
		w.fail("instance %d failed a call at %v: %s", w.instance, w.now(), a.Failure)
	}
}

func (w *worker) get(ctx context.Context) {
	w.read(ctx, Request{byGet, w.view(), []entryID{w.entryToRead()}})
}

func (w *worker) reload(ctx context.Context) {
	w.read(ctx, Request{byReload, w.view(), []entryID{w.entryIn(w.busyFamily())}})
}

func (w *worker) peek(ctx context.Context) {
	w.read(ctx, Request{byPeek, plainView, []entryID{w.entryToRead()}})
}

func (w *worker) batch(ctx context.Context) {
	entries := []entryID{w.entryToRead()}
	for range w.dice.IntN(5) {
		entries = append(entries, w.entryIn(entries[0].family()))
	}
	w.read(ctx, Request{byBatch, w.view(), entries})
}

// targets returns one to three.
func (w *worker) targets() (targets []target) {
	f := w.busyFamily()
	for range 1 + w.dice.IntN(1+w.dice.IntN(3)) {
		targets = append(targets, w.targetIn(f))
	}
	return targets
}

func (w *worker) targetIn(f familyID) target {
	t := target{Entry: w.entryIn(f)}
	if w.dice.IntN(2) == 0 {
		t.Reach = pick(w.dice, f.shape().reaches)
	}
	return t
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
	w.writeTo(ctx, w.targets()...)
}

func (w *worker) writeTo(ctx context.Context, targets ...target) {
	entries := entriesOf(targets)
	versions := w.source.write(entries, nil)
	start := w.now()
	w.invalidated(start, entries, versions, w.subject.invalidate(ctx, targets))
}

func (w *worker) wrappedWrite(ctx context.Context) {
	targets := w.targets()
	entries := entriesOf(targets)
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
	targets := w.targets()
	entries := entriesOf(targets)
	e, c := entries[0], &call{uncommitted: true}
	inside, end := decorate.Transaction(c.in(ctx))
	err := errors.Join(w.subject.invalidate(inside, targets), w.cache().families[e.family()].set(inside, e, w.source.read(e)))
	if err != nil {
		w.fail("instance %d failed a change inside a transaction: %v", w.instance, err)
	}
	r, err := w.cache().families[e.family()].get(inside, w.view(), e)
	if w.noteFailure(newAnswer(ctx, nil, err)); err == nil && !slices.Contains(c.private, r) {
		w.fail("instance %d answered a call for %v inside a transaction from the cache", w.instance, e)
	}
	versions := make([]int, len(entries))
	if w.dice.IntN(4) > 0 { // or else it rolls back
		versions = w.source.write(entries, nil)
	}
	start := w.now()
	w.invalidated(start, entries, versions, end())
}
