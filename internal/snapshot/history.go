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

// floor records which batches have been removed from the journal, so that nobody takes their absence for silence.
type floor map[string]removal

type removal struct {
	Batch uint64    `json:"batch"`
	At    time.Time `json:"at"`
}

const (
	floorSuffix = ".floor"
	// floorLife is how long a removal that no snapshot lacks is remembered. By then its writer has stopped, and so
	// has any flush that began before it.
	floorLife = 24 * time.Hour
	// maxListings bounds the attempts to read objects that keep being replaced.
	maxListings = 10
)

// history is a listing of a family's journal.
type history struct {
	enabled bool
	// segments are by writer, and in the order in which to read them.
	segments map[string][]segment
	floor    floor
	floors   []string
}

// history reads the floors after the listing of the segments. A floor is written before the segments under it
// are removed, so what the listing lacks is in the floor.
func (h home) history(ctx context.Context) (*history, error) {
	names, err := h.journal.listTwice(ctx)
	if err != nil {
		return nil, err
	}
	past := &history{enabled: slices.Contains(names, enabledName), segments: map[string][]segment{}, floor: floor{}}
	for _, name := range names {
		if s, ok := parseSegment(name); ok {
			past.segments[s.writer] = append(past.segments[s.writer], s)
		}
	}
	for _, segments := range past.segments {
		slices.SortFunc(segments, func(a, b segment) int { return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.last, a.last)) })
	}
	for range maxListings {
		if err = past.readFloors(ctx, h.journal); !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return past, err
}

func (past *history) readFloors(ctx context.Context, journal folder) error {
	names, err := journal.listTwice(ctx)
	if err != nil {
		return err
	}
	past.floors = slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, floorSuffix) })
	for _, name := range past.floors {
		f, err := getJSON[floor](ctx, journal, name, kindFloor)
		if err != nil {
			return err
		}
		for writer, r := range f {
			if r.Batch > past.floor[writer].Batch {
				past.floor[writer] = r
			}
		}
	}
	return nil
}

// end is how far the journal goes.
func (past *history) end() watermark {
	w := watermark{}
	for writer, r := range past.floor {
		w[writer] = r.Batch
	}
	for writer, segments := range past.segments {
		for _, s := range segments {
			w[writer] = max(w[writer], s.last)
		}
	}
	return w
}

// replay visits, one at a time, every scope that is journaled after since, and returns the watermark up to
// which that is so. It leaves out the writers whose ID starts with skip, unless that is empty.
func (h home) replay(ctx context.Context, since watermark, skip string, visit func(backends.Scope)) (watermark, error) {
	var target watermark
	var mu sync.Mutex
	reached := watermark{}
	maps.Copy(reached, since)
	for try := 1; ; try++ {
		past, err := h.history(ctx)
		if err != nil {
			return nil, err
		}
		if !past.enabled {
			return nil, unusable("the journal is missing")
		}
		if target == nil {
			target = past.end()
		}
		var group errgroup.Group
		group.SetLimit(parallelism)
		for writer, last := range target {
			mu.Lock()
			at := reached[writer]
			mu.Unlock()
			if at >= last || skip != "" && strings.HasPrefix(writer, skip) {
				continue
			}
			group.Go(func() error {
				at, err := past.replayWriter(ctx, h.journal, writer, at, last, func(s backends.Scope) {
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

// replayWriter visits one writer's batches after at, up to last at least, and returns how far it got.
func (past *history) replayWriter(ctx context.Context, journal folder, writer string, at, last uint64, visit func(backends.Scope)) (uint64, error) {
	for _, s := range past.segments[writer] {
		if s.last <= at || at >= last {
			continue
		}
		if s.first > at+1 {
			break
		}
		body, err := journal.open(ctx, s.name(), kindSegment)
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
