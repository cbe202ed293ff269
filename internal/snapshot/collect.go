package snapshot

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"
)

// maxSegments bounds a journal that no flush shortens.
const maxSegments = 2048

// keepOnly removes all snapshots but those with these IDs, each manifest before its chunks.
func (h home) keepOnly(ctx context.Context, names []string, ids ...string) error {
	var manifests, others []string
	for _, name := range names {
		switch id, ok := snapshotOf(name); {
		case !ok || slices.Contains(ids, id):
		case name == id+manifestSuffix:
			manifests = append(manifests, name)
		default:
			others = append(others, name)
		}
	}
	if err := h.data.delete(ctx, manifests...); err != nil {
		return err
	}
	return h.data.delete(ctx, others...)
}

func (h home) removeSnapshots(ctx context.Context) error {
	names, err := h.data.list(ctx)
	if err != nil {
		return err
	}
	return h.keepOnly(ctx, names)
}

// shorten removes the segments that lie under all of the watermarks, and those that others have replaced.
func (h home) shorten(ctx context.Context, past *history, needed ...watermark) error {
	raised, moved := maps.Clone(past.floor), len(past.floors) > 1
	isNeeded := func(writer string, batch uint64) bool {
		return slices.ContainsFunc(needed, func(w watermark) bool { return w[writer] < batch })
	}
	var unused []string
	for writer, segments := range past.segments {
		var covered uint64
		for _, s := range segments {
			if !isNeeded(writer, s.last) {
				raised[writer], moved = removal{max(s.last, raised[writer].Batch), time.Now()}, true
				unused = append(unused, s.name())
			} else if s.last <= covered {
				unused = append(unused, s.name())
			}
			covered = max(covered, s.last)
		}
	}
	if moved {
		maps.DeleteFunc(raised, func(writer string, r removal) bool {
			return time.Since(r.At) > floorLife && !isNeeded(writer, r.Batch)
		})
		if err := putJSON(ctx, h.journal, randomID()+floorSuffix, kindFloor, raised); err != nil {
			return err
		}
		unused = append(unused, past.floors...)
	}
	return h.journal.delete(ctx, unused...)
}

// retireIfOverlong gives up the family's snapshots if their journal has outgrown its bound.
func (h home) retireIfOverlong(ctx context.Context) (bool, error) {
	names, err := h.journal.list(ctx)
	if err != nil || len(names) <= maxSegments {
		return false, err
	}
	if err := h.removeSnapshots(ctx); err != nil {
		return false, err
	}
	past, err := h.soundHistory(ctx)
	if err != nil {
		return true, err
	}
	return true, h.shorten(ctx, past)
}

// soundHistory is history for those who write. If the journal has been lost, or its floor cannot be read, it
// no longer vouches for the snapshots, which go before it starts afresh.
func (h home) soundHistory(ctx context.Context) (*history, error) {
	past, err := h.history(ctx)
	if err == nil && past.enabled || err != nil && !errors.Is(err, errUnusable) {
		return past, err
	}
	if err := h.removeSnapshots(ctx); err != nil {
		return nil, err
	}
	if err != nil {
		if err := h.journal.delete(ctx, past.floors...); err != nil {
			return nil, err
		}
	}
	if err := h.journal.put(ctx, enabledName, flagFrame()); err != nil {
		return nil, err
	}
	return h.history(ctx)
}
