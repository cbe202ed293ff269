package peer

import (
	"bytes"
	"strconv"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/planner"
)

// Storages returns every storage.
func Storages() []planner.Storage {
	return []planner.Storage{planner.String, planner.Hash, planner.Membership, planner.Enum}
}

// View is one peer's use of one family. Its methods fail the test if the store does not answer, except Try.
type View struct {
	T      testing.TB
	Peer   *Peer
	Family backends.Family
	// Now is the caller's clock, which stands still.
	Now time.Time
}

// Entry returns the entry with this number, in partition 1 unless the family has none.
func (v View) Entry(n int) backends.Entry { return v.EntryIn(1, n) }

// EntryIn returns an entry of the given partition.
func (v View) EntryIn(partition, n int) backends.Entry {
	if v.Family.Storage == planner.String {
		return backends.Entry{Key: strconv.Itoa(partition) + ":" + strconv.Itoa(n)}
	}
	return backends.Entry{Key: strconv.Itoa(partition), Member: strconv.Itoa(n)}
}

// Value returns text as a label under a plan of sets, and otherwise as data. It is kept for an hour.
func (v View) Value(text string) backends.Value {
	if s := v.Family.Storage; s == planner.Membership || s == planner.Enum {
		return backends.Value{Label: text, KeepUntil: v.Now.Add(time.Hour)}
	}
	return v.Data(text)
}

// Data returns text as data, under any plan. It is kept for an hour.
func (v View) Data(text string) backends.Value {
	return backends.Value{Data: []byte(text), KeepUntil: v.Now.Add(time.Hour)}
}

// Scope returns the scope of that reach around e. For Matching, that is the members with e's first part.
func (v View) Scope(reach backends.Reach, e backends.Entry) backends.Scope {
	s := backends.Scope{Family: v.Family.Name, Reach: reach}
	switch reach {
	case backends.OneEntry:
		s.Entry = e
	case backends.Partition:
		s.Key = e.Key
	case backends.Matching:
		s.Key, s.Match = e.Key, []backends.Condition{{Text: e.Member}}
	}
	return s
}

// Reaches returns the reaches that apply to the family.
func (v View) Reaches() []backends.Reach {
	if v.Family.Storage == planner.String {
		return []backends.Reach{backends.OneEntry, backends.WholeFamily}
	}
	return []backends.Reach{backends.OneEntry, backends.Matching, backends.Partition, backends.WholeFamily}
}

// Later returns the view with its clock moved on.
func (v View) Later(d time.Duration) View {
	v.Now = v.Now.Add(d)
	return v
}

// Try makes one read, which may fail.
func (v View) Try(e backends.Entry, mode backends.ReadMode) backends.Result {
	return v.Peer.Read(v.T.Context(), v.Family, v.Now, []backends.Read{{Entry: e, Mode: mode}})[0]
}

// Ask makes the reads in one call.
func (v View) Ask(reads ...backends.Read) []backends.Result {
	v.T.Helper()
	results := v.Peer.Read(v.T.Context(), v.Family, v.Now, reads)
	if len(results) != len(reads) {
		v.T.Fatalf("%d results for %d reads", len(results), len(reads))
	}
	for i, r := range results {
		if r.Err != nil {
			v.T.Fatalf("Read(%+v): %v", reads[i], r.Err)
		}
	}
	return results
}

// Read makes one read, which must give the wanted lease.
func (v View) Read(e backends.Entry, mode backends.ReadMode, want backends.Lease) backends.Result {
	v.T.Helper()
	r := v.Ask(backends.Read{Entry: e, Mode: mode})[0]
	if r.Lease != want || want != backends.NoLease && r.Token == "" {
		v.T.Fatalf("reading %v in mode %d gave %+v, want lease %d", e, mode, r, want)
	}
	return r
}

// Lease misses e, and returns the token that it is granted.
func (v View) Lease(e backends.Entry) backends.Token {
	v.T.Helper()
	r := v.Read(e, backends.Load, backends.Granted)
	if r.Found {
		v.T.Fatalf("%v holds %+v, want a miss", e, r.Value)
	}
	return r.Token
}

// Change makes the updates in one call.
func (v View) Change(updates ...backends.Update) []backends.Outcome {
	v.T.Helper()
	outcomes := v.Peer.Update(v.T.Context(), v.Family, v.Now, updates)
	if len(outcomes) != len(updates) {
		v.T.Fatalf("%d outcomes for %d updates", len(outcomes), len(updates))
	}
	for i, o := range outcomes {
		if o.Err != nil {
			v.T.Fatalf("Update(%v, op %d): %v", updates[i].Entry, updates[i].Op, o.Err)
		}
	}
	return outcomes
}

// Apply makes an update that must be applied, and returns the outcome's token.
func (v View) Apply(op backends.Op, e backends.Entry, token backends.Token, value backends.Value) backends.Token {
	v.T.Helper()
	o := v.Change(backends.Update{Entry: e, Op: op, Token: token, Value: value})[0]
	if !o.Applied {
		v.T.Fatalf("op %d on %v was refused", op, e)
	}
	return o.Token
}

// Refuse makes an update that must not be applied.
func (v View) Refuse(op backends.Op, e backends.Entry, token backends.Token, value backends.Value) {
	v.T.Helper()
	if o := v.Change(backends.Update{Entry: e, Op: op, Token: token, Value: value})[0]; o != (backends.Outcome{}) {
		v.T.Fatalf("op %d on %v gave %+v, want it refused", op, e, o)
	}
}

// Store misses e and fills it, and returns its new token.
func (v View) Store(e backends.Entry, value backends.Value) backends.Token {
	v.T.Helper()
	return v.Apply(backends.Fill, e, v.Lease(e), value)
}

// Invalidate makes an invalidation that must succeed.
func (v View) Invalidate(scopes ...backends.Scope) {
	v.T.Helper()
	if err := v.Peer.Invalidate(v.T.Context(), scopes); err != nil {
		v.T.Fatalf("Invalidate(%+v): %v", scopes, err)
	}
}

// Hit checks that both a Peek and a Load of e find the value, and returns the result of the Load.
func (v View) Hit(e backends.Entry, want backends.Value) backends.Result {
	v.T.Helper()
	v.Holds(v.Read(e, backends.Peek, backends.NoLease), want)
	return v.Holds(v.Read(e, backends.Load, backends.NoLease), want)
}

// Holds checks that r has the value, and returns r.
func (v View) Holds(r backends.Result, want backends.Value) backends.Result {
	v.T.Helper()
	if !r.Found || r.Corrupt || r.Value.Label != want.Label || !bytes.Equal(r.Value.Data, want.Data) {
		v.T.Fatalf("found %t, corrupt %t, data %.40q, label %q; want data %.40q, label %q",
			r.Found, r.Corrupt, r.Value.Data, r.Value.Label, want.Data, want.Label)
	}
	return r
}

// Miss checks that a Peek of e finds nothing.
func (v View) Miss(e backends.Entry) {
	v.T.Helper()
	if r := v.Read(e, backends.Peek, backends.NoLease); r.Found {
		v.T.Fatalf("%v holds data %.40q, label %q; want nothing", e, r.Value.Data, r.Value.Label)
	}
}
