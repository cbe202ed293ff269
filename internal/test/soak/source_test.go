package soak

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

var errSource = errors.New("the source failed")

// source is the database: a version for each entry.
type source struct {
	history *history
	seed    uint64
	serial  atomic.Int64
	// sparedUntil is the moment until which workers read no family that has snapshots.
	sparedUntil atomic.Int64
	rows        [allEntries]struct {
		// writing is the row's lock. A Set holds it, or the caller's own race could put an older row last.
		writing sync.Mutex
		version atomic.Int64
	}
}

// read returns an entry's row, as its family's results show it.
func (s *source) read(e entryID) row {
	return e.family().shape().narrow(row{e, int(s.rows[e].version.Load()), int(s.serial.Add(1))})
}

// load reads first and dawdles afterwards, so that what it returns is often out of date. Some loads fail, some
// ignore their context, and a few outlast the staleness bound.
func (s *source) load(ctx context.Context, entries ...entryID) ([]row, error) {
	began := s.history.now()
	loaded := make([]row, len(entries))
	for i, e := range entries {
		loaded[i] = s.read(e)
	}
	dice := rand.New(rand.NewPCG(s.seed, uint64(s.serial.Add(1))))
	pause := 2 * time.Millisecond
	if n := dice.IntN(2000); n == 0 {
		pause = 2 * stalenessBound
	} else if n < 100 {
		pause = 40 * time.Millisecond
	}
	patience := ctx
	if dice.IntN(2) == 0 {
		patience = context.WithoutCancel(ctx)
	}
	if err := s.history.sleep(patience, upTo(dice, pause)); err != nil {
		return nil, err
	}
	if n := dice.IntN(20); n == 0 || n < 6 && entries[0].family().servesStale() {
		return nil, errSource
	}
	c := callOf(ctx)
	for i, e := range entries {
		if c != nil && c.uncommitted {
			c.private = append(c.private, loaded[i])
		} else {
			s.history.addOrigin(e, origin{span{began, began}, loaded[i]})
		}
	}
	return loaded, nil
}

// write commits a new version of each entry, and returns those. If set is not nil, it runs with the row locked.
func (s *source) write(entries []entryID, set func(row)) []int {
	versions := make([]int, len(entries))
	for i, e := range entries {
		r := &s.rows[e]
		r.writing.Lock()
		if versions[i] = int(r.version.Add(1)); set != nil {
			set(s.read(e))
		}
		r.writing.Unlock()
	}
	return versions
}

func upTo(dice *rand.Rand, d time.Duration) time.Duration {
	return time.Duration(dice.Int64N(int64(d)))
}
