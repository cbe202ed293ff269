package soak

import (
	"context"
)

// loader is the source as a family sees it.
type loader interface {
	load(context.Context, ...entryID) ([]row, error)
}

// world is what an instance needs of the test, which may be running in another process.
type world interface {
	loader
	now() moment
	// route returns the address of the instance's link to a server, or nothing while that link is cut.
	route(server string) string
	// report records something that has just ended.
	report(Report)
}

// Report is something that an instance did in the background. Like the other types that pass between processes, it
// is exported because net/rpc requires that.
type Report struct {
	Kind    reportKind
	Start   moment
	Entries []entryID
	// Stored counts the entries that a restore has put back.
	Stored int
}

type reportKind int

const (
	// tookInvalidation: the backend took an invalidation of the entries.
	tookInvalidation reportKind = iota
	// restoredEntries: a restore, which began at Start, offered the entries to the backend.
	restoredEntries
	// usedJournal: the store answered a call that concerned the journal.
	usedJournal
)

// home is the world of one instance, in the test's own process.
type home struct {
	*source
	links
	instance int
}

func (h home) now() moment { return h.history.now() }

func (h home) report(r Report) { h.history.addReport(h.instance, r) }
