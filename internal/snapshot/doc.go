// Package snapshot flushes and restores families, and keeps the journal that stops a restore from undoing an
// invalidation. docs/snapshots.md specifies what it stores. Its users see only package snapshots.
//
// A cache has one [Journal], and a [Manager] for each family with snapshots. No clock decides what is valid.
// Where an invalidation is kept out of a restore depends on when it happens:
//
//	before the flush begins            it has removed the entry, so the scan misses it (Manager.takeWatermark)
//	between that and the restore       the restore reads it from the journal (Manager.newRestorer)
//	just before the restore begins     the restore reads the journal a second time (Manager.catchUp)
//	during the restore                 it is in the log of the family's marker (restorer.insert)
//
// The package may import snapshots, backends and planner.
package snapshot
