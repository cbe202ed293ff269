package stack_test

import (
	"fmt"
	"log"
	"runtime"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory/stack"
)

func Example() {
	recent, err := stack.LRU(stack.Map[any, any](), 2)
	if err != nil {
		log.Fatal(err)
	}
	hourly, err := stack.ClearEvery(recent, time.Hour, nil)
	if err != nil {
		log.Fatal(err)
	}

	hourly.Set("title", "Slow Train")
	hourly.Set(7, []string{"folk"})
	hourly.Get("title")
	hourly.Set(true, 1.5)
	fmt.Println(hourly.Get("title"))
	fmt.Println(hourly.Get(7))
	// Output:
	// Slow Train true
	// <nil> false
}

func ExampleWeak() {
	type image struct{ pixels []byte }
	images, err := stack.Weak(stack.Map[string, stack.Pointer[image]]())
	if err != nil {
		log.Fatal(err)
	}

	shown := &image{make([]byte, 1024)}
	images.Set("shown", shown)
	images.Set("hidden", &image{make([]byte, 1024)})
	runtime.GC()
	for name, cached := range images.All() {
		fmt.Println(name, len(cached.pixels), cached == shown)
	}
	// Output: shown 1024 true
}
