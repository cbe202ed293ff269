package sample

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// What cachegen writes. make install-check compiles the page against its real output.

type LibraryTopArgs struct {
	ArtistID int64
	Limit    int
}

type LibraryReads struct {
	Song *decorate.Family[int64, Song]
	Top  *decorate.Family[LibraryTopArgs, []Song]
}

type LibraryBatches struct{ Songs *decorate.Family[int64, Song] }

type LibraryWrites struct {
	Rename func(context.Context, int64, int64, string) []keys.Ref
}

type LibraryRules struct {
	Reads   LibraryReads
	Batches LibraryBatches
	Writes  LibraryWrites
}

var NewCachedLibrary func(*decorate.Cache, Library, LibraryRules) (Library, error)
