package sample

import (
	"context"

	"github.com/cachewrap/cachewrap/keys"
)

type Card struct{}

func (Card) Usable() bool { return true }

var (
	cardKey     = keys.Exact[int64, Card]("card")
	placeholder func(context.Context, int64) (Card, error)
	client      interface {
		Card(context.Context, int64) (Card, error)
	}
)
