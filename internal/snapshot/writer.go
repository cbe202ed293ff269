package snapshot

import (
	"context"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/pending"
)

const (
	// segmentSize is the size from which a segment is left as it is, and the next batch starts another.
	segmentSize = 32 << 10
	// writerLife is how long a writer may be idle and go on. It is well below floorLife.
	writerLife = time.Hour
	// maxFailures is how many writes in a row may each leave an object. After that the last is repeated as it was,
	// until it succeeds. Doing so from the first would make every passing failure cost two writes.
	maxFailures = 3
)

// writer is the state of one family's segments.
type writer struct {
	// open is the segment that grows. Its last batch is the last that was tried.
	open segment
	// records are those that the store has confirmed, and batch what has been tried since, failures times.
	records  []byte
	batch    []pending.Item
	failures int
	// versions are the objects of the open segment that may exist, the latest last.
	versions []string
	// confirmed is when a write last succeeded.
	confirmed time.Time

	// replaced are the objects that a later one has made needless, and lengthened says that the journal has one more segment.
	replaced   []string
	lengthened bool
}

// lapsed reports whether the floor may come to forget the writer, whose next segment would then follow a gap.
// One that has never succeeded is still at its first, and is kept: a successor would leave objects of its own.
func (w *writer) lapsed() bool {
	// Wall time too, since the monotonic clock stops while a machine sleeps.
	return !w.confirmed.IsZero() && max(time.Since(w.confirmed), time.Since(w.confirmed.Round(0))) > writerLife
}

// repeats reports whether the last write is to be repeated before batch. One that the whole family's
// invalidation has made needless is not, since the store may never take it.
func (w *writer) repeats(batch []pending.Item) bool {
	whole := func(item pending.Item) bool { return item.Reach == backends.WholeFamily }
	return w.failures >= maxFailures && (!slices.ContainsFunc(batch, whole) || slices.ContainsFunc(w.batch, whole))
}

// begin gives a batch the next number. A write that fails may have landed and been passed by a flush, so its
// number is never used for anything else.
func (w *writer) begin(batch []pending.Item) {
	w.open.last++
	w.batch, w.versions = batch, append(w.versions, w.open.name())
}

// put writes the open segment with the batch that was begun last.
func (w *writer) put(ctx context.Context, journal folder) error {
	records := w.records
	for _, item := range w.batch {
		records = appendRecord(records, w.open.last, item.Scope)
	}
	if err := journal.put(ctx, w.open.name(), w.open.seal(records)); err != nil {
		w.failures++
		return err
	}
	latest := len(w.versions) - 1
	w.replaced, w.versions = append(w.replaced, w.versions[:latest]...), w.versions[latest:]
	w.lengthened = w.lengthened || w.records == nil
	w.records, w.batch, w.failures, w.confirmed = records, nil, 0, time.Now()
	if len(records) >= segmentSize {
		w.open.first, w.records, w.versions = w.open.last+1, nil, nil
	}
	return nil
}
