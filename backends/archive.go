package backends

import (
	"context"
	"time"
)

// Archive is what a [Backend] must also be for its families to have snapshots.
//
// A restore writes values that no lease was taken for, so it has another fence. While a family's [Marker] says
// that it is being restored, every invalidation is logged there before it is made, and a value is inserted only
// if the log does not cover it. An invalidation is thus either seen by an insertion, or comes after and removes it.
type Archive interface {
	// Scan yields the family's values, in batches of bounded size, until yield fails. Each was the entry's at
	// some time during the scan. One that stays throughout is yielded at least once, unless the store is being
	// rearranged. Those of other fingerprints may be among them. Values that have only a label may be left out
	// unless the [Host]'s naming is reversible.
	Scan(ctx context.Context, f Family, now time.Time, yield func([]Item) error) error

	// Claim returns the family's marker. Unless owner is empty, it first makes one for a new round if there is
	// none, and gives one that is not warm and has no owner to owner, for a [LeaseTime].
	Claim(ctx context.Context, family, owner string) (Marker, error)

	// Advance replaces the marker with next, if it still has the Round and the Owner of held, and reports whether
	// it did. An owner that stays keeps it for another [LeaseTime]. The log stays, until the marker is warm.
	Advance(ctx context.Context, family string, held, next Marker) (bool, error)

	// Log adds each scope to the log of its family, if that has a marker which is not warm. A log that has
	// [LogLimit] scopes gets one for the whole family, and no more.
	Log(ctx context.Context, scopes []Scope) error

	// Insert stores the items whose entry has no value and is not being loaded by another process, if the
	// family's marker is of this round and not warm. The caller has left out what the first seen scopes of the
	// log cover. Insert leaves out what the others cover, and returns them.
	Insert(ctx context.Context, f Family, now time.Time, round string, seen int, items []Item) (Insertion, error)
}

// LogLimit bounds a marker's log.
const LogLimit = 100_000

// Item is an entry with its value.
type Item struct {
	Entry
	Value
}

// Marker says whether a family is cold. It is lost with the family's data, and is otherwise independent of
// it: a family that is empty or has been invalidated stays warm. A cold family has the zero Marker.
type Marker struct {
	// Round identifies one restore. It is never empty, and never recurs.
	Round string
	// Warm says that the restore is over, with or without success.
	Warm bool
	// Owner is who restores. It is empty once that one has given up, or its time has lapsed.
	Owner string
	// Note is the owner's record of its progress, for the next.
	Note string
}

// Insertion answers an Insert.
type Insertion struct {
	// Over says that the round has ended. Nothing was stored after that.
	Over bool
	// Stored counts the items that were.
	Stored int
	// News is the rest of the log.
	News []Scope
}
