package decorate_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// A live view shows a new title at once, and the old one again when saving fails.
func ExampleOptimistic() {
	ctx := context.Background()
	cache, err := decorate.New()
	if err != nil {
		log.Fatal(err)
	}
	titles, err := decorate.Define(cache, keys.Exact[int64, string]("title"))
	if err != nil {
		log.Fatal(err)
	}
	if err := titles.Set(ctx, 42, "So What"); err != nil {
		log.Fatal(err)
	}

	states, err := titles.Watch(ctx, 42)
	if err != nil {
		log.Fatal(err)
	}
	next, stop := iter.Pull(states) // a real view ranges over states on its own goroutine
	render := func() {
		state, _ := next()
		fmt.Println(state.Change, state.Value)
	}

	render()
	err = decorate.Optimistic(ctx, func(context.Context) error {
		render()
		return errors.New("the title is taken")
	}, titles.Stage(42, "Blue in Green"))
	render()
	fmt.Println(err)

	stop()
	if err := cache.Close(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// none So What
	// staged Blue in Green
	// rolled_back So What
	// the title is taken
}

func ExampleFamily_Watch() {
	cache, titles := newTitles()
	defer func() { _ = cache.Close() }()

	ctx := context.Background()
	states, err := titles.Watch(ctx, 7)
	if err != nil {
		panic(err)
	}
	for state := range states {
		fmt.Printf("%v %q\n", state.Change, state.Value)
		switch state.Change {
		case decorate.ChangeNone:
			_ = titles.Set(ctx, 7, "Suzanne") // in any goroutine or process
		case decorate.ChangeSet:
			_ = cache.Invalidate(ctx, titleKey.Entry(7))
		default:
			return
		}
	}
	// Output:
	// none ""
	// set "Suzanne"
	// invalidated ""
}
