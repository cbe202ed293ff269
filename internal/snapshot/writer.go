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
	// maxWriterIdle is how long a writer may be idle and still be used. It is well below floorRetention.
	maxWriterIdle = time.Hour
	// maxFailures is how many writes in a row may each leave an object. After that the last is repeated as it was,
	// until it succeeds. Doing so from the first would make every passing failure cost two writes.
	maxFailures = 3
)

// writer appends one process's invalidations of one family to the journal.
type writer struct {
	// open is the segment that grows. Its last batch is the last that was tried.
	open segment
	// records is what the store has confirmed. batch was tried after that, and failures counts the failed writes.
	records  []byte
	batch    []pending.Item
	failures int
	// versions are the objects of the open segment that may exist, the latest last.
	versions []string
	// confirmed is when a write last succeeded.
	confirmed time.Time

	// For Journal.afterWrite: the objects that a later version has replaced, and whether the journal has a new segment.
	replaced     []string
	addedSegment bool
}

// started reports whether the writer has an ID, which it gets once the family's journal is known to be enabled.
func (w *writer) started() bool { return w.open.writer != "" }

// expired reports whether the writer has been idle so long that the floor may forget it. Its next segment would then
// seem to follow a gap. A writer that has never succeeded cannot, and is kept: a new one would leave more objects.
func (w *writer) expired() bool {
	// Wall time too, since the monotonic clock stops while a machine sleeps.
	return !w.confirmed.IsZero() && max(time.Since(w.confirmed), time.Since(w.confirmed.Round(0))) > maxWriterIdle
}

// mustRepeat reports whether the last write must be repeated before batch. It need not be if batch invalidates the
// whole family and it did not: batch then covers it, and the store may never accept it.
func (w *writer) mustRepeat(batch []pending.Item) bool {
	whole := func(item pending.Item) bool { return item.Reach == backends.WholeFamily }
	return w.failures >= maxFailures && (!slices.ContainsFunc(batch, whole) || slices.ContainsFunc(w.batch, whole))
}

// begin gives a batch the next number. A write that fails may have landed, and a flush may have put its
// watermark after it, so its number is never used again: a restore would skip the new records.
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
	w.addedSegment = w.addedSegment || w.records == nil
	w.records, w.batch, w.failures, w.confirmed = records, nil, 0, time.Now()
	if len(records) >= segmentSize {
		w.open.first, w.records, w.versions = w.open.last+1, nil, nil
	}
	return nil
}
