package httpcache

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// Option configures a [Middleware]. Those that take lists add up; of two others that disagree, the later wins.
type Option func(*config)

type config struct {
	defaultTTL, heuristicLimit time.Duration
	generateETags              bool
	ignoreClientNoCache        bool
	credentialHeaders          []string
	ignoredCookies             namePatterns
	targetedFields             []string

	sortQuery     bool
	ignoredParams namePatterns

	maxBodySize, maxVariants int
	maxWait, maxRetention    time.Duration

	familyOptions []decorate.FamilyOption
	// define defines the families, and perUser says that their key names the user.
	define  func(cache *decorate.Cache, name string, c *config) (locator, error)
	perUser bool
}

// namePatterns are names, and prefixes that end in "*".
type namePatterns []string

func (p namePatterns) has(name string) bool {
	return slices.ContainsFunc(p, func(pattern string) bool {
		prefix, open := strings.CutSuffix(pattern, "*")
		return name == pattern || open && strings.HasPrefix(name, prefix)
	})
}

const (
	// largestBodyLimit keeps an entry, which holds several bodies, below what Redis takes as one value.
	largestBodyLimit = 64 << 20
	// largestVariantLimit keeps a hit quick, since it goes through the variants.
	largestVariantLimit = 256
)

func newConfig(opts []Option) (*config, error) {
	c := &config{define: defineByAddress, maxBodySize: 1 << 20, maxVariants: 16, maxWait: 5 * time.Second, maxRetention: 24 * time.Hour}
	for _, opt := range opts {
		if opt == nil {
			return nil, errors.New("an option is nil")
		}
		opt(c)
	}
	return c, c.validate()
}

func (c *config) validate() error {
	for _, name := range c.credentialHeaders {
		if !field.IsToken(name) {
			return fmt.Errorf("CredentialHeaders got %q, which is not a header's name", name)
		}
	}
	for _, name := range c.targetedFields {
		if !field.IsToken(name) || name == "Cache-Control" {
			return fmt.Errorf("TargetedControl got %q; give the name of a header other than Cache-Control, such as CDN-Cache-Control", name)
		}
	}
	for _, name := range c.ignoredCookies {
		if name == "" || name == "*" || strings.ContainsAny(name, "=;, \t\r\n") {
			return fmt.Errorf(`IgnoreCookies got %q; give a cookie's name, or a prefix and "*"`, name)
		}
	}
	switch {
	case c.defaultTTL < 0:
		return fmt.Errorf("DefaultTTL is %v; it must not be negative", c.defaultTTL)
	case c.heuristicLimit < 0:
		return fmt.Errorf("HeuristicFreshness is %v; it must not be negative", c.heuristicLimit)
	case c.maxBodySize < 1 || c.maxBodySize > largestBodyLimit:
		return fmt.Errorf("MaxBodySize is %d; it must be from 1 to %d", c.maxBodySize, largestBodyLimit)
	case c.maxVariants < 1 || c.maxVariants > largestVariantLimit:
		return fmt.Errorf("MaxVariants is %d; it must be from 1 to %d", c.maxVariants, largestVariantLimit)
	case c.maxWait <= 0:
		return fmt.Errorf("MaxWait is %v; it must be positive", c.maxWait)
	case c.maxRetention <= 0:
		return fmt.Errorf("MaxRetention is %v; it must be positive", c.maxRetention)
	case slices.Contains(c.ignoredParams, "") || slices.Contains(c.ignoredParams, "*"):
		return errors.New(`IgnoreParams got "" or "*"; give a name, or a prefix and "*"`)
	}
	return nil
}

// DefaultTTL keeps a response fresh for d if its handler gives it no lifetime, and its status is one that is
// cacheable by default, such as 200 or 404. It never makes a response to credentials shared. The default, zero,
// does not store such responses.
func DefaultTTL(d time.Duration) Option { return func(c *config) { c.defaultTTL = d } }

// HeuristicFreshness keeps a response that has a Last-Modified and no lifetime fresh for a tenth of the time
// since then, up to limit. It goes before [DefaultTTL], under the same rules. The default, zero, is off.
func HeuristicFreshness(limit time.Duration) Option {
	return func(c *config) { c.heuristicLimit = limit }
}

// GenerateETags gives a stored 200 response that has no ETag one made from its body. So that the first client
// gets it too, such a response is held back until it is complete, flushed or above [MaxBodySize]. The tag is sent
// as a weak one where outer middleware may compress the body.
func GenerateETags() Option { return func(c *config) { c.generateETags = true } }

// IgnoreClientNoCache stops clients from forcing a run of the handler, by ignoring a request's no-cache,
// no-store, max-age, min-fresh and Pragma.
func IgnoreClientNoCache() Option { return func(c *config) { c.ignoreClientNoCache = true } }

// CredentialHeaders names request headers that identify a user, such as X-Session. They count as Cookie does.
// A name that ends in "*" is a prefix. The usual ones, such as X-API-Key, always do; docs/http.md lists them.
func CredentialHeaders(names ...string) Option {
	return func(c *config) {
		for _, name := range names {
			c.credentialHeaders = append(c.credentialHeaders, http.CanonicalHeaderKey(name))
		}
	}
}

// IgnoreCookies removes these cookies from every request before the cache and the handler see it, so that they do
// not count as credentials. A name that ends in "*", such as "_ga_*", is a prefix. Any other cookie still counts.
func IgnoreCookies(names ...string) Option {
	return func(c *config) { c.ignoredCookies = append(c.ignoredCookies, names...) }
}

// TargetedControl names response headers, such as CDN-Cache-Control, that speak to this cache alone (RFC 9213). The
// first of them that a response has with a valid value takes the place of its Cache-Control and Expires, which
// are then left to browsers.
func TargetedControl(fields ...string) Option {
	return func(c *config) {
		for _, name := range fields {
			c.targetedFields = append(c.targetedFields, http.CanonicalHeaderKey(name))
		}
	}
}

// SortQuery lets URLs share an entry if they differ only in the order of differently named parameters.
func SortQuery() Option { return func(c *config) { c.sortQuery = true } }

// IgnoreParams leaves query parameters out of the key. A name that ends in "*", such as "utm_*", is a prefix.
// The handler still sees them, and its response must not depend on them. One that repeats their values is not stored.
func IgnoreParams(names ...string) Option {
	return func(c *config) { c.ignoredParams = append(c.ignoredParams, names...) }
}

// MaxBodySize sets the largest body that is stored, up to 64 MiB. The default is 1 MiB.
func MaxBodySize(bytes int) Option { return func(c *config) { c.maxBodySize = bytes } }

// MaxVariants sets how many responses one entry holds, up to 256. The default is 16. The oldest also make room
// once they take more than four times [MaxBodySize] together.
func MaxVariants(n int) Option { return func(c *config) { c.maxVariants = n } }

// MaxWait sets how long a request waits for another's response, or for a concurrency slot, before it goes to
// the handler uncached. The default is 5 s.
func MaxWait(d time.Duration) Option { return func(c *config) { c.maxWait = d } }

// MaxRetention sets how long a response is kept after the handler wrote or last validated it, whatever its
// lifetime. That bounds what a long max-age leaves in the backend, for as many URLs as clients care to make up.
// The newer variants in its entry go with it. The default is 24 hours.
func MaxRetention(d time.Duration) Option { return func(c *config) { c.maxRetention = d } }

// FamilyOptions configures the family that holds the responses. Its memory is bounded to 64 MiB, unless these
// options say otherwise, or the Cache's defaults set a weight or turn memory off.
//
// Expiry follows from HTTP and [MaxRetention]. [decorate.CapExpiry] and [decorate.Jitter] shorten it, counting
// from the last write of any of an entry's variants. The other options for expiry have no effect, and neither have
// those for stale values, copying and encoding.
func FamilyOptions(opts ...decorate.FamilyOption) Option {
	return func(c *config) { c.familyOptions = append(c.familyOptions, opts...) }
}
