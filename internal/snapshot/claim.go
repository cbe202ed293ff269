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

// note is a restore's progress, as its marker keeps it for whoever joins it or carries on.
type note struct {
	// Snapshot is the one whose entries may have been inserted, by those who had read the journal up to Read.
	Snapshot string    `json:"snapshot,omitempty"`
	Read     watermark `json:"read,omitempty"`
	// Next is the first chunk that may not be done, and Complete says that all are.
	Next     int  `json:"next,omitempty"`
	Complete bool `json:"complete,omitempty"`
	// CatchingUp says that the log may have scopes from the journal that have not been invalidated yet.
	CatchingUp bool `json:"catchingUp,omitempty"`
	// Undo says that what has been inserted must be removed. Spoiled are the snapshots that were found unusable.
	Undo    bool     `json:"undo,omitempty"`
	Spoiled []string `json:"spoiled,omitempty"`
}

// parseNote takes one that it cannot read to mean that anything may have been inserted.
func parseNote(text string) (n note) {
	if text != "" && json.Unmarshal([]byte(text), &n) != nil {
		return note{Undo: true}
	}
	return n
}

var errClaimLost = errors.New("the backend was wiped, or another process has taken the restore over")

// claim is this process's hold on a family's marker.
type claim struct {
	keeper *Manager

	mu     sync.Mutex
	marker backends.Marker
	note   note
}

func (c *claim) state() (round string, n note) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.marker.Round, c.note
}

// advance changes the marker and its note, and renews the hold.
func (c *claim) advance(ctx context.Context, change func(*backends.Marker, *note)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	next, n := c.marker, c.note
	change(&next, &n)
	text, err := json.Marshal(n)
	if err != nil {
		return err
	}
	next.Note = string(text)
	if ok, err := c.keeper.Archive.Advance(ctx, c.keeper.Family.Name, c.marker, next); err != nil {
		return err
	} else if !ok {
		return errClaimLost
	}
	c.marker, c.note = next, n
	return nil
}

// keep renews the hold, and records progress, until stop is called. The context ends if the hold is lost.
func (c *claim) keep(ctx context.Context) (held context.Context, stop func()) {
	held, lose := context.WithCancelCause(ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for wait.Sleep(held, backends.LeaseTime/10, nil) {
			if err := c.advance(held, c.noteProgress); errors.Is(err, errClaimLost) {
				lose(err)
			}
		}
	}()
	return held, func() { lose(nil); <-stopped }
}

func (c *claim) noteProgress(m *backends.Marker, n *note) {
	if s := c.keeper.inUse(); s != nil && s.round == m.Round && s.manifest.ID == n.Snapshot {
		n.Next = s.firstUndone()
	}
}

// yield lets another process carry on at once, if the backend can still be told.
func (c *claim) yield() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = c.advance(ctx, func(m *backends.Marker, n *note) { // or the hold lapses
		c.noteProgress(m, n)
		m.Owner = ""
	})
}
