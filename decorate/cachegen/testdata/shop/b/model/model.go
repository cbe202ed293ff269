// Package model has the same name as another, and types that only an alias can name.
package model

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/cachegen/testdata/shop/b/model/internal/secret"
)

type Price = secret.Price

type currency = string

type Pricer interface {
	Price(ctx context.Context, id int64, in []currency) (Price, error)
}
