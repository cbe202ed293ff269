package soak

import (
	"fmt"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/snapshots"
)

// The key space is small, so that calls collide: every shape of key under every flight mode, with a few
// entries each.
const (
	shapeCount       = 6
	families         = shapeCount * len(flights)
	groups           = 3
	entriesPerGroup  = 4
	entriesPerFamily = groups * entriesPerGroup
	allEntries       = families * entriesPerFamily
)

var flights = [...]decorate.FlightMode{decorate.FlightOff, decorate.FlightLocal, decorate.FlightDistributed}

// familyID numbers the families, and entryID the entries of them all.
type (
	familyID int
	entryID  int
)

func (f familyID) shape() *shape               { return &shapes[int(f)%shapeCount] }
func (f familyID) flight() decorate.FlightMode { return flights[int(f)/shapeCount] }
func (f familyID) entry(i int) entryID         { return entryID(int(f)*entriesPerFamily + i) }

// servesStale holds for one family of each shape, and for two of each flight mode.
func (f familyID) servesStale() bool { return (int(f)%shapeCount+int(f)/shapeCount)%3 == 0 }

// hasSnapshots does the same for other families.
func (f familyID) hasSnapshots() bool { return (int(f)%shapeCount+int(f)/shapeCount)%3 == 1 }

func (f familyID) String() string { return fmt.Sprint(f.shape().name, "-", int(f)) }

func (f familyID) options() []decorate.FamilyOption {
	opts := []decorate.FamilyOption{decorate.SingleFlight(f.flight()), decorate.TTL(time.Hour)}
	if f.servesStale() {
		opts = append(opts, decorate.TTL(100*time.Millisecond), decorate.StaleOnFailure(time.Hour))
		if f%2 == 0 {
			opts = append(opts, decorate.StaleOnTimeout(5*time.Millisecond, time.Hour))
		}
	}
	if f.hasSnapshots() {
		modes := [...]snapshots.RestoreMode{snapshots.RestoreBackground, snapshots.RestoreBlocking, snapshots.RestoreOnDemand}
		opts = append(opts, decorate.Snapshot(snapshots.Config{Restore: modes[int(f)/shapeCount], Interval: flushInterval, KeepPrevious: f%2 == 0}))
	}
	return opts
}

// arg is the argument of every family. Families share their arguments, so a value can stray into another.
type arg struct {
	Group, ID int
	Locale    string
}

var locales = [...]string{"en", "he"}

func (e entryID) family() familyID { return familyID(int(e) / entriesPerFamily) }

func (e entryID) arg() arg {
	i := int(e) % entriesPerFamily
	return arg{Group: i / entriesPerGroup, ID: i % entriesPerGroup / 2, Locale: locales[i%2]}
}

func (f familyID) entryOf(a arg) entryID {
	i := a.Group*entriesPerGroup + 2*a.ID
	if a.Locale == locales[1] {
		i++
	}
	return f.entry(i)
}

func (e entryID) String() string { return fmt.Sprint(e.family(), e.arg()) }

// reach is how much around an entry is invalidated.
type reach int

const (
	oneEntry reach = iota
	sameLocale
	wholePartition
	wholeFamily
)

// target is what a write changes and invalidates.
type target struct {
	Entry entryID
	Reach reach
}

// entries is worked out without the library, whose idea of a ref's reach is under test.
func (t target) entries() (covered []entryID) {
	f, want := t.Entry.family(), t.Entry.arg()
	for i := range entriesPerFamily {
		e := f.entry(i)
		partition := f.shape().onePartition || e.arg().Group == want.Group
		if [...]bool{e == t.Entry, partition && e.arg().Locale == want.Locale, partition, true}[t.Reach] {
			covered = append(covered, e)
		}
	}
	return covered
}

func entriesOf(targets []target) (entries []entryID) {
	for _, t := range targets {
		entries = append(entries, t.entries()...)
	}
	return entries
}
