// Package shop declares interfaces with every shape of method, to be decorated and run.
package shop

import (
	"context"
	"io"
	"iter"
	"unsafe"

	"github.com/cachewrap/cachewrap/decorate/cachegen/testdata/shop/a/model"
	pricing "github.com/cachewrap/cachewrap/decorate/cachegen/testdata/shop/b/model"
	"github.com/cachewrap/cachewrap/decorate/cachegen/testdata/shop/keys"
)

type (
	Ctx = context.Context
	IDs []int64
)

// Shop has the methods that an application would.
type Shop interface {
	io.Closer
	pricing.Pricer
	Item(ctx Ctx, id int64) (model.Item, error)
	Items(ctx context.Context, ids ...int64) (map[int64]model.Item, error)
	Count(context.Context) (int, error)
	Search(ctx context.Context, shopID int64, query string, tags ...string) (names []string, total int, err error)
	Rename(ctx context.Context, id int64, name string) (model.Item, bool, error)
	Delete(id int64) error
	Name() string
}

// Store is generic.
type Store[K comparable, V any, _ ~int | ~string] interface {
	Get(ctx context.Context, shard int, key K) (V, error)
	Many(ctx context.Context, keys []K) (map[K]V, error)
}

// Names is an alias of an instance.
type Names = Store[int64, string, int]

// These take names that the generated code would like.
type (
	errors        struct{}
	next          int
	family        []family
	cachedAwkward struct{}
)

// awkward has methods that are only hard to spell.
type awkward interface {
	Unnamed(context.Context, int, string) (int, string, error)
	Blank(_ context.Context, _ int, arg1 string, _ bool) (_ int, _ error)
	Clash(context context.Context, next next, cached, read, refs, write, err, result, results, nil, error, id, ID, 名 int) (family, errors, error)
	Late(sku keys.SKU, ctx context.Context) (cachedAwkward, error)
	Named(ctx context.Context, ids IDs) (map[int64]*[2]Store[int, any, string], error)
	Literal(ctx context.Context, s struct {
		model.Item
		n int `tag:"n"`
	}) (interface{ Len() int }, error)
	Each(ctx context.Context, visit func(model.Item, ...int) bool) (int, error)
	Stream(ctx context.Context) (iter.Seq[int], error)
	Twice(a, b context.Context) (int, error)
	Pipes(context string, c chan (<-chan int), d chan<- unsafe.Pointer) (int, error)
	funcs()
	unnamed(context.Context, int, int) (int, error)
}
