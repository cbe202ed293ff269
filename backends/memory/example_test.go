package memory_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
)

func Example() {
	plays, err := memory.New(memory.Config[string, int]{MaxEntries: 10_000, ExpireAfterWrite: time.Hour})
	if err != nil {
		log.Fatal(err)
	}
	defer plays.Close()

	plays.Set("intro", 41)
	fmt.Println(plays.Get("intro"))
	fmt.Println(plays.Delete("intro"))
	fmt.Println(plays.Get("intro"))
	// Output:
	// 41 true
	// 41 true
	// 0 false
}

func ExampleCache_GetOrLoad() {
	lengths, err := memory.New(memory.Config[string, int]{})
	if err != nil {
		log.Fatal(err)
	}
	defer lengths.Close()

	measure := func(_ context.Context, word string) (int, error) {
		fmt.Println("measuring", word)
		return len(word), nil
	}
	for range 2 {
		fmt.Println(lengths.GetOrLoad(context.Background(), "harbour", measure))
	}
	// Output:
	// measuring harbour
	// 7 <nil>
	// 7 <nil>
}

func ExampleEvent() {
	handles, err := memory.New(memory.Config[string, int]{
		MaxEntries: 2,
		Policy:     memory.LRU,
		Events:     memory.Updated | memory.Removed | memory.Expired | memory.Evicted,
		OnEvent:    func(e memory.Event[string, int]) { fmt.Println(e.Key, e.Kind, "so release", e.Old) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer handles.Close()

	handles.Set("a", 1)
	handles.Set("b", 2)
	handles.Set("a", 3)
	handles.Set("c", 4)
	// Output:
	// a updated so release 1
	// b evicted so release 2
	// a removed so release 3
	// c removed so release 4
}

func ExampleFakeClock() {
	var clock memory.FakeClock
	codes, err := memory.New(memory.Config[string, int]{Clock: &clock})
	if err != nil {
		log.Fatal(err)
	}
	defer codes.Close()

	codes.SetFor("ada", 7391, time.Minute)
	clock.Advance(time.Minute - time.Nanosecond)
	fmt.Println(codes.Get("ada"))
	clock.Advance(time.Nanosecond)
	fmt.Println(codes.Get("ada"))
	// Output:
	// 7391 true
	// 0 false
}
