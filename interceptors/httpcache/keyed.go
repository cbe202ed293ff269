package httpcache

import (
	"crypto/rand"
	"errors"
	"net/http"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/internal/stamps"
	"github.com/cachewrap/cachewrap/keys"
)

// Key files a route's responses under key, with the argument that derive makes of each GET or HEAD request, so
// that the key's refs purge them with all their variants. The key's name must differ from the middleware's.
//
// The argument should name one page. URLs that have equal arguments never get each other's responses, but they
// share the entry's [MaxVariants]. If derive fails, the request goes to the handler uncached.
func Key[A any](key keys.Key[A, Responses], derive func(*http.Request) (A, error)) Option {
	return func(c *config) { c.define, c.perUser = keyedDefiner(key, derive), false }
}

// UserKey is [Key] for an argument that names the user. A response to credentials is then stored without saying
// that it may be shared, and all requests with an equal argument get it. So derive must go by a verified
// identity, and fail if there is none. A response that is marked private is still not stored.
func UserKey[A any](key keys.Key[A, Responses], derive func(*http.Request) (A, error)) Option {
	return func(c *config) { c.define, c.perUser = keyedDefiner(key, derive), true }
}

// keyedDefiner puts the responses in the key's family, where no ref made from a URL can find them. So that [Path]
// still works, the middleware's own family holds a stamp for each URL.
func keyedDefiner[A any](key keys.Key[A, Responses], derive func(*http.Request) (A, error)) func(*decorate.Cache, string, *config) (locator, error) {
	return func(cache *decorate.Cache, name string, c *config) (locator, error) {
		switch {
		case key == nil || derive == nil:
			return nil, errors.New("the key or its function is nil")
		case key.Name() == name:
			return nil, errors.New("the key has the middleware's name; give each its own")
		}
		entries, err := defineEntries(cache, key, c)
		if err != nil {
			return nil, err
		}
		stampOf, err := stamps.Define(cache, addressKey[string](name), rand.Text, decorate.Msgpack(), c.familyOptions)
		if err != nil {
			return nil, err
		}
		return func(r *http.Request, at address) (entry, string, error) {
			arg, err := derive(r)
			if err != nil {
				return nil, "", err
			}
			stamp, err := stampOf(r.Context(), at)
			return &familyEntry[A]{entries, arg}, stamp, err
		}, nil
	}
}
