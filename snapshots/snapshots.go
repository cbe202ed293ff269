// Package snapshots says where and how a family is saved, so that a cold cache can warm itself:
//
//	cache, err := decorate.New(decorate.WithBackend(backend), decorate.WithSnapshots(snapshots.Dir("/var/cache/app")))
//	song := decorate.Wrap(cache, songKey, repo.Song, decorate.Snapshot(snapshots.Config{Interval: time.Hour}))
//
// Every process that invalidates such a family needs the store too. docs/snapshots.md says why, and specifies
// the format.
//
// The package imports nothing public of this module.
package snapshots

import (
	"errors"
	"time"
)

// Config is one family's settings. The zero Config restores in the background, and flushes only on demand and
// at shutdown.
type Config struct {
	Restore RestoreMode
	// RestoreTimeout bounds one attempt to restore. The next carries on where it stopped. Zero means one minute.
	RestoreTimeout time.Duration
	// Interval is the time between flushes, of all processes together. Zero means that there are no regular ones.
	Interval time.Duration
	// KeepPrevious keeps the snapshot before the latest, for when that is missing or corrupt.
	KeepPrevious bool
}

// RestoreMode says what calls do while a family is restored.
type RestoreMode uint8

const (
	// RestoreBackground lets calls go on. Those that come before their entry miss.
	RestoreBackground RestoreMode = iota
	// RestoreBlocking makes the call that defines the family wait for the restore, up to its timeout.
	RestoreBlocking
	// RestoreOnDemand is RestoreBackground where an early miss first restores the chunk that has its entry.
	RestoreOnDemand
)

// Status is what one process knows of a family's snapshots.
type Status struct {
	// Warm says that the family has been restored, or had nothing to restore. Only then is it flushed.
	Warm bool
	// Restore and Flush are this process's running or last attempts.
	Restore, Flush Run
}

// Run is the progress or the result of a restore or a flush. It is zero if there has been none.
type Run struct {
	Running bool
	// Entries counts those that were restored or saved, and Bytes the compressed chunks that were read or written.
	Entries, Bytes int64
	Started        time.Time
	Duration       time.Duration
	// Err is why it failed. A restore that fell back to the previous snapshot has the error of the latest here.
	Err error
}

// ErrCold refuses to flush a family that is cold or partly restored, which would replace a better snapshot.
var ErrCold = errors.New("snapshots: the family is cold or still being restored")
