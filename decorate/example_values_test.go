package decorate_test

import (
	"context"
	"fmt"

	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// By default no caller can change another's result.
func ExampleCopied() {
	cache, err := decorate.New()
	if err != nil {
		panic(err)
	}
	defer func() { _ = cache.Close() }()
	tags := decorate.Wrap(cache, keys.Exact[int, []string]("tags"), func(context.Context, int) ([]string, error) {
		return []string{"jazz", "modal"}, nil
	})

	mine, _ := tags(context.Background(), 7)
	mine[0] = "polka"
	fmt.Println(tags(context.Background(), 7))
	// Output: [jazz modal] <nil>
}

// A result with unexported fields needs a codec before it can leave the process.
func ExampleCodec() {
	type secret struct{ text string }
	key := keys.Exact[int, secret]("secret")
	cache, err := decorate.New(decorate.WithBackend(noop.New()))
	if err != nil {
		panic(err)
	}
	defer func() { _ = cache.Close() }()

	_, err = decorate.Define(cache, key)
	fmt.Println(err)
	_, err = decorate.Define(cache, key, decorate.Codec("secret-v1",
		func(s secret) ([]byte, error) { return []byte(s.text), nil },
		func(data []byte) (secret, error) { return secret{string(data)}, nil }))
	fmt.Println(err)
	// Output:
	// decorate: family "secret": secret.text is unexported and would be lost in Redis; export it, or pass decorate.Codec
	// <nil>
}
