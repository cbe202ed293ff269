package snapshot

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// progress is how far a restore has got. It is kept as JSON in the marker's Note, for processes that join the
// restore or take it over.
type progress struct {
	// Snapshot is the ID of the one being inserted. Whoever inserts has read the journal up to Read at least.
	Snapshot string    `json:"snapshot,omitempty"`
	Read     watermark `json:"read,omitempty"`
	// Next is the first chunk that may not be done. Complete is set once all are.
	Next     int  `json:"next,omitempty"`
	Complete bool `json:"complete,omitempty"`
	// CatchingUp is set while the marker's log may have scopes that catchUp has added but not yet invalidated.
	CatchingUp bool `json:"catchingUp,omitempty"`
	// Undo is set if what has been inserted must be removed. Rejected lists the snapshots that were found unusable.
	Undo     bool     `json:"undo,omitempty"`
	Rejected []string `json:"spoiled,omitempty"`
}

// markerState is a marker with its Note decoded.
type markerState struct {
	backends.Marker
	progress
}

// parseMarker sets Undo if the Note is unreadable, since anything may then have been inserted.
func parseMarker(marker backends.Marker) markerState {
	s := markerState{Marker: marker}
	if marker.Note != "" && json.Unmarshal([]byte(marker.Note), &s.progress) != nil {
		s.progress = progress{Undo: true}
	}
	return s
}

var errClaimLost = errors.New("the backend was wiped, or another process has taken the restore over")

// claim is this process's ownership of a family's marker. It expires unless it is renewed.
type claim struct {
	manager *Manager
	// journaledBy is when every invalidation that came before the claim should be in the journal.
	journaledBy time.Time

	mu    sync.Mutex
	state markerState
}

func (c *claim) current() markerState {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state
}

// update changes the marker in the backend, which also renews the claim.
func (c *claim) update(ctx context.Context, change func(*markerState)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	next := c.state
	change(&next)
	note, err := json.Marshal(next.progress)
	if err != nil {
		return err
	}
	next.Note = string(note)
	if ok, err := c.manager.Archive.Advance(ctx, c.manager.Family.Name, c.state.Marker, next.Marker); err != nil {
		return err
	} else if !ok {
		return errClaimLost
	}
	c.state = next
	return nil
}

// whileHeld runs fn, and meanwhile renews the claim and records progress. The context of fn ends if the claim is lost.
func (c *claim) whileHeld(ctx context.Context, fn func(context.Context) error) error {
	held, lose := context.WithCancelCause(ctx)
	stop := wait.Every(held, backends.LeaseTime/10, func() {
		if err := c.update(held, c.recordProgress); errors.Is(err, errClaimLost) {
			lose(err)
		}
	})
	defer stop()
	defer lose(nil)
	err := fn(held)
	if err != nil && held.Err() != nil {
		return context.Cause(held)
	}
	return err
}

func (c *claim) recordProgress(s *markerState) {
	if r := c.manager.restorer.Load(); r != nil && r.round == s.Round && r.manifest.ID == s.Snapshot {
		s.Next = r.firstUndone()
	}
}

// release lets another process carry on at once, without waiting for the claim to expire.
func (c *claim) release(ctx context.Context) error {
	return c.update(ctx, func(s *markerState) {
		c.recordProgress(s)
		s.Owner = ""
	})
}
