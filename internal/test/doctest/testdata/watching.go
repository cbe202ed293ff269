package sample

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate"
)

type Album struct{}

func (repository) Rename(context.Context, int64, string) error { return nil }

var (
	songs   *decorate.Family[int64, Song]
	albums  *decorate.Family[int64, Album]
	renamed Song
	album   Album
)
