// Package snapshot flushes and restores families, and keeps the journal that stops a restore from undoing an
// invalidation. docs/snapshots.md specifies what it stores. Its users see only package snapshots.
//
// No clock decides what is valid. An invalidation is journaled after it has taken effect, and a flush notes how
// far the journal goes before it scans. So what the journal holds up to that watermark is gone from the
// snapshot, and a restore applies all the rest.
//
// It may import snapshots, backends and planner.
package snapshot
