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
func (f familyFolders) keepOnly(ctx context.Context, names []string, ids ...string) error {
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
	if err := f.data.delete(ctx, manifests...); err != nil {
		return err
	}
	return f.data.delete(ctx, others...)
}

func (f familyFolders) removeSnapshots(ctx context.Context) error {
	names, err := f.data.list(ctx)
	if err != nil {
		return err
	}
	return f.keepOnly(ctx, names)
}

// trimJournal removes the segments that lie under all of the watermarks, and those that others have replaced.
func (f familyFolders) trimJournal(ctx context.Context, l *listing, needed ...watermark) error {
	raised, moved := maps.Clone(l.floor), len(l.floorNames) > 1
	isNeeded := func(writer string, batch uint64) bool {
		return slices.ContainsFunc(needed, func(w watermark) bool { return w[writer] < batch })
	}
	var unused []string
	for writer, segments := range l.segments {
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
			return time.Since(r.At) > floorRetention && !isNeeded(writer, r.Batch)
		})
		if err := putJSON(ctx, f.journal, randomID()+floorSuffix, kindFloor, raised); err != nil {
			return err
		}
		unused = append(unused, l.floorNames...)
	}
	return f.journal.delete(ctx, unused...)
}

// dropIfOverlong removes the family's snapshots, and then the journal's segments, if there are over maxSegments.
func (f familyFolders) dropIfOverlong(ctx context.Context) (bool, error) {
	names, err := f.journal.list(ctx)
	if err != nil || len(names) <= maxSegments {
		return false, err
	}
	if err := f.removeSnapshots(ctx); err != nil {
		return false, err
	}
	l, err := f.repairJournal(ctx)
	if err != nil {
		return true, err
	}
	return true, f.trimJournal(ctx, l)
}

// repairJournal is listJournal for callers that go on to write. If the journal is not enabled, or its floor is
// unreadable, it may lack invalidations that the snapshots need. It then removes the snapshots, and starts afresh.
func (f familyFolders) repairJournal(ctx context.Context) (*listing, error) {
	l, err := f.listJournal(ctx)
	if err == nil && l.enabled || err != nil && !errors.Is(err, errUnusable) {
		return l, err
	}
	if err := f.removeSnapshots(ctx); err != nil {
		return nil, err
	}
	if err != nil {
		if err := f.journal.delete(ctx, l.floorNames...); err != nil {
			return nil, err
		}
	}
	if err := f.journal.put(ctx, enabledName, flagFrame()); err != nil {
		return nil, err
	}
	return f.listJournal(ctx)
}
