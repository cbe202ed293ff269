package snapshot

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cachewrap/cachewrap/backends"
)

// watermark is a place in the journal: the last batch of each writer.
type watermark map[string]uint64

// floor records which batches have been removed from the journal, so that a restore can tell that they existed.
type floor map[string]removal

type removal struct {
	Batch uint64    `json:"batch"`
	At    time.Time `json:"at"`
}

const (
	floorSuffix = ".floor"
	// floorRetention is how long a floor keeps a removal that every snapshot's watermark is past. By then its
	// writer has stopped, and so has any flush that began before it.
	floorRetention = 24 * time.Hour
	// maxListings bounds the attempts to read objects that keep being replaced.
	maxListings = 10
)

// listing is what a family's journal folder holds.
type listing struct {
	enabled bool
	// segments are by writer, and in the order in which to read them.
	segments map[string][]segment
	// floor is the merged content of the objects floorNames.
	floor      floor
	floorNames []string
}

// listJournal lists the segments first and reads the floors second. trimJournal writes a floor before it removes the
// segments under it, so a segment that the listing lacks is in the floor.
func (f familyFolders) listJournal(ctx context.Context) (*listing, error) {
	names, err := f.journal.listTwice(ctx)
	if err != nil {
		return nil, err
	}
	l := &listing{enabled: slices.Contains(names, enabledName), segments: map[string][]segment{}, floor: floor{}}
	for _, name := range names {
		if s, ok := parseSegment(name); ok {
			l.segments[s.writer] = append(l.segments[s.writer], s)
		}
	}
	for _, segments := range l.segments {
		slices.SortFunc(segments, func(a, b segment) int { return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.last, a.last)) })
	}
	for range maxListings {
		err = l.readFloors(ctx, f.journal)
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return l, err
}

func (l *listing) readFloors(ctx context.Context, journal folder) error {
	names, err := journal.listTwice(ctx)
	if err != nil {
		return err
	}
	l.floorNames = slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, floorSuffix) })
	for _, name := range l.floorNames {
		f, err := getJSON[floor](ctx, journal, name, kindFloor)
		if err != nil {
			return err
		}
		for writer, r := range f {
			if r.Batch > l.floor[writer].Batch {
				l.floor[writer] = r
			}
		}
	}
	return nil
}

// end is how far the journal goes.
func (l *listing) end() watermark {
	w := watermark{}
	for writer, r := range l.floor {
		w[writer] = r.Batch
	}
	for writer, segments := range l.segments {
		for _, s := range segments {
			w[writer] = max(w[writer], s.last)
		}
	}
	return w
}

// readJournal visits, one at a time, every scope that is journaled after since, and returns how far it has read. It
// leaves out the writers whose ID starts with skip, unless that is empty. If a segment is replaced between the
// listing and the read, it lists again and carries on.
func (f familyFolders) readJournal(ctx context.Context, since watermark, skip string, visit func(backends.Scope)) (watermark, error) {
	var target watermark
	var mu sync.Mutex
	reached := watermark{}
	maps.Copy(reached, since)
	for try := 1; ; try++ {
		l, err := f.listJournal(ctx)
		if err != nil {
			return nil, err
		}
		if !l.enabled {
			return nil, unusable("the journal is missing")
		}
		if target == nil {
			target = l.end()
		}
		var group errgroup.Group
		group.SetLimit(parallelism)
		from := maps.Clone(reached) // the goroutines write to reached
		for writer, last := range target {
			if from[writer] >= last || skip != "" && strings.HasPrefix(writer, skip) {
				continue
			}
			group.Go(func() error {
				at, err := l.readWriter(ctx, f.journal, writer, from[writer], last, func(s backends.Scope) {
					mu.Lock()
					defer mu.Unlock()
					visit(s)
				})
				mu.Lock()
				defer mu.Unlock()
				reached[writer] = at
				return err
			})
		}
		switch err := group.Wait(); {
		case err == nil:
			for writer := range target {
				target[writer] = max(target[writer], reached[writer])
			}
			return target, nil
		case !errors.Is(err, fs.ErrNotExist) || try == maxListings:
			return nil, err
		}
	}
}

// readWriter visits one writer's batches after at, up to last at least, and returns how far it got.
func (l *listing) readWriter(ctx context.Context, journal folder, writer string, at, last uint64, visit func(backends.Scope)) (uint64, error) {
	for _, s := range l.segments[writer] {
		if s.last <= at || at >= last {
			continue
		}
		if s.first > at+1 {
			break
		}
		body, err := journal.open(ctx, s.name(), kindSegment, 0, maxMetadata)
		if err == nil {
			err = s.each(body, at, visit)
		}
		if err != nil {
			return at, err
		}
		at = s.last
	}
	if at < last {
		return at, unusable("the journal is incomplete: batch %d of writer %s is gone", at+1, writer)
	}
	return at, nil
}
