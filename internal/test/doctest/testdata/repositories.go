package sample

import (
	"context"
	"database/sql"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

type Renaming struct{ SongID, ArtistID int64 }

func (repository) Rename(context.Context, Renaming) error { return nil }

var (
	db       *sql.DB
	songs    *decorate.Family[int64, Song]
	pagesKey = keys.Partitioned[struct{ ArtistID int64 }, []Song]("artist-pages", keys.Part[int64]("ArtistID"))
)
