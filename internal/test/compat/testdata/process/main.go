// Process is a small service that is built twice, with the release and with the working tree, so it may use only the
// release's API. It reads a command from each line of its input, and answers with a line. A value is 0 or 1, and a
// loader can also be told to fail with "missing".
//
//	open URL NAMESPACE            replaces the Cache
//	get FAMILY ENTRY VALUE        reads with a loader that gives VALUE, and answers with the result and its source
//	start FAMILY ENTRY VALUE      begins the same in the background, with a loader that waits for "finish"
//	loading                       answers once that loader has been called
//	finish                        lets it return, and answers as "get" does
//	set FAMILY ENTRY VALUE
//	invalidate FAMILY ENTRY REF   REF is entry, match, partition or all
//	refused FAMILY                answers with the number of fills that were refused
//
// An entry is written as group/ID/locale.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
)

// service is the state between commands.
type service struct {
	cache    *decorate.Cache
	families map[string]family
	// These belong to the last "start".
	loading, finish chan struct{}
	answer          chan string
}

func main() {
	s := &service{}
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		words := strings.Fields(lines.Text())
		fmt.Println(s.do(words[0], words[1:]))
	}
}

func (s *service) do(command string, args []string) string {
	ctx := context.Background()
	switch command {
	case "open":
		s.open(args[0], args[1])
	case "get":
		return get(s.families[args[0]], parseEntry(args[1]), args[2], func() {})
	case "start":
		f, loading, finish, answer := s.families[args[0]], make(chan struct{}), make(chan struct{}), make(chan string, 1)
		s.loading, s.finish, s.answer = loading, finish, answer
		go func() {
			answer <- get(f, parseEntry(args[1]), args[2], func() {
				close(loading)
				<-finish
			})
		}()
	case "loading":
		select {
		case <-s.loading:
		case answer := <-s.answer:
			return "answered without its loader: " + answer
		}
	case "finish":
		close(s.finish)
		return <-s.answer
	case "set":
		check(s.families[args[0]].set(ctx, parseEntry(args[1]), must(strconv.Atoi(args[2]))))
	case "invalidate":
		check(s.cache.Invalidate(ctx, s.families[args[0]].refs(parseEntry(args[1]))[args[2]]...))
	case "refused":
		return fmt.Sprint(s.cache.Stats()[args[0]].FillsRefused)
	default:
		log.Fatalf("unknown command %q", command)
	}
	return "ok"
}

// open sets limits that a busy machine does not reach, so that only the other process can take a value out of L1.
func (s *service) open(url, namespace string) {
	if s.cache != nil {
		check(s.cache.Close())
	}
	backend := must(redis.Open(url, redis.CommandTimeout(30*time.Second)))
	s.cache = must(decorate.New(decorate.WithBackend(backend), decorate.WithNamespace(namespace),
		decorate.WithStalenessBound(10*time.Minute), decorate.TTL(time.Hour), decorate.SingleFlight(decorate.FlightDistributed)))
	s.families = defineFamilies(s.cache)
	s.families["http"], s.families["grpc"] = definePage(s.cache), defineMethod(s.cache)
}

func get(f family, e entry, loaded string, beforeLoad func()) string {
	ctx, source := decorate.Trace(context.Background())
	value, err := f.get(ctx, e, func() (int, error) {
		beforeLoad()
		if loaded == errMissing.Error() {
			return 0, errMissing
		}
		return strconv.Atoi(loaded)
	})
	if errors.Is(err, errMissing) {
		return fmt.Sprint(errMissing, " ", source())
	}
	check(err)
	return fmt.Sprint(value, " ", source())
}

func parseEntry(text string) entry {
	parts := strings.Split(text, "/")
	return entry{must(strconv.Atoi(parts[0])), must(strconv.Atoi(parts[1])), parts[2]}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}
