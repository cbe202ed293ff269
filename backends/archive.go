package backends

import (
	"context"
	"time"
)

// Archive is what a [Backend] must also implement for its families to have snapshots.
//
// A restore writes values without a lease, so tokens cannot protect it. Instead, while a family's [Marker] says that it
// is being restored, every invalidation is first added to the marker's log, and a value is inserted only if the log
// does not cover it. So either the insertion sees the invalidation, or the invalidation comes later and removes the value.
type Archive interface {
	// Scan yields the family's values, in batches of bounded size, until yield fails. Each value was its entry's at
	// some time during the scan. A value that is present throughout is yielded at least once, unless the store is
	// moving data between servers. Values of other fingerprints may be included. Values that have only a label may
	// be left out unless the [Host]'s naming is reversible.
	Scan(ctx context.Context, f Family, now time.Time, yield func([]Item) error) error

	// Claim returns the family's marker. With an owner, it first creates a marker with a new round if there is none,
	// and gives the marker to that owner for a [LeaseTime] if it is neither warm nor owned.
	Claim(ctx context.Context, family, owner string) (Marker, error)

	// Advance replaces the marker with next, if it still has the Round and the Owner of held, and reports whether
	// it did. If the Owner stays the same, its claim lasts another [LeaseTime]. The log is kept until the marker is warm.
	Advance(ctx context.Context, family string, held, next Marker) (bool, error)

	// Log adds each scope to the log of its family, if that has a marker which is not warm. Once a log has
	// [LogLimit] scopes, a scope for the whole family is added, and nothing after it.
	Log(ctx context.Context, scopes []Scope) error

	// Insert stores the items whose entry has no value and is not being loaded by another process, if the
	// family's marker is of this round and not warm. seen is how many scopes of the log the caller has already
	// applied to items. Insert skips the items that the later scopes cover, and returns those scopes.
	Insert(ctx context.Context, f Family, now time.Time, round string, seen int, items []Item) (Insertion, error)
}

// LogLimit bounds a marker's log.
const LogLimit = 100_000

// Item is an entry with its value.
type Item struct {
	Entry
	Value
}

// Marker says whether a family is cold, and so needs a restore. It is lost with the family's data, and is otherwise
// independent of it: a family that is empty or has been invalidated stays warm. A cold family has the zero Marker.
type Marker struct {
	// Round identifies one restore. It is never empty, and never recurs.
	Round string
	// Warm says that the restore is over, with or without success.
	Warm bool
	// Owner names the process that is restoring. It is empty once that process has given up, or its claim has lapsed.
	Owner string
	// Note is the owner's record of its progress, for the next owner.
	Note string
}

// Insertion answers an Insert.
type Insertion struct {
	// Over says that the round has ended. Nothing was stored after that.
	Over bool
	// Stored counts the items that were stored.
	Stored int
	// News is the scopes of the log that the caller had not seen.
	News []Scope
}
