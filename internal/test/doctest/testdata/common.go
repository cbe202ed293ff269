package sample

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

type Song struct{ Title string }

var (
	ctx     context.Context
	err     error
	backend *redis.Backend
	cache   *decorate.Cache
	repo    repository
	songKey = keys.Exact[int64, Song]("song")
)

type repository struct{}

func (repository) Song(context.Context, int64) (Song, error)              { return Song{}, nil }
func (repository) Songs(context.Context, []int64) (map[int64]Song, error) { return nil, nil }
