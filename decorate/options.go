package decorate

import (
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/engine"
	"github.com/cachewrap/cachewrap/keys"
)

// Option configures a [Cache]. A [FamilyOption] is one too, and sets the default for all families.
type Option interface {
	configure(*config)
}

type option func(*config)

func (o option) configure(c *config) { o(c) }

type config struct {
	core      engine.Config
	defaults  []FamilyOption
	overrides map[string][]FamilyOption
	// budget is nil without WithLocalBudget.
	budget *int64
}

func newConfig(opts []Option) (config, error) {
	c := config{
		core:      engine.Config{Naming: keys.Naming{Namespace: "cw"}, Logger: zap.NewNop(), StalenessBound: 2 * time.Second},
		overrides: map[string][]FamilyOption{},
	}
	for _, opt := range opts {
		if opt == nil {
			return c, errors.New("decorate: an option is nil")
		}
		opt.configure(&c)
	}
	if c.core.StalenessBound <= 0 {
		return c, fmt.Errorf("decorate: WithStalenessBound is %v; it must be positive", c.core.StalenessBound)
	}
	if c.budget != nil {
		if err := c.applyBudget(*c.budget); err != nil {
			return c, err
		}
	}
	if err := c.core.Naming.Validate(); err != nil {
		return c, fmt.Errorf("decorate: %w", err)
	}
	if _, err := newSettings(c.defaults); err != nil {
		return c, fmt.Errorf("decorate: %w", err)
	}
	for name, overrides := range c.overrides {
		if _, err := newSettings(c.defaults, overrides); err != nil {
			return c, engine.FamilyError(name, err)
		}
	}
	return c, nil
}

// WithBackend puts a shared layer, such as Redis, under memory. The Cache closes it. With none, or nil,
// the Cache is memory only.
func WithBackend(b backends.Backend) Option {
	return option(func(c *config) { c.core.Backend = b })
}

// WithNamespace sets what every stored name starts with. The default is "cw"; it may be empty.
func WithNamespace(namespace string) Option {
	return option(func(c *config) { c.core.Naming.Namespace = namespace })
}

// WithNamingStrategy replaces the way stored names are built. All processes that share a namespace must agree on it.
func WithNamingStrategy(strategy keys.Strategy) Option {
	return option(func(c *config) { c.core.Naming.Strategy = strategy })
}

// WithNullText sets how a nil is written in stored names. The default is "<null>".
func WithNullText(text string) Option {
	return option(func(c *config) { c.core.Naming.Null = text })
}

// WithClock sets the clock by which entries expire, in both layers. Timeouts and leases run on real time.
func WithClock(clock memory.Clock) Option {
	return option(func(c *config) { c.core.Clock = clock })
}

// WithStalenessBound sets for how long memory may answer once the link to the backend has gone silent. The default
// is 2 s.
func WithStalenessBound(d time.Duration) Option {
	return option(func(c *config) { c.core.StalenessBound = d })
}

// WithLogger turns logging on. No line holds an argument or a result, and each message is logged at most
// ten times in ten seconds.
func WithLogger(logger *zap.Logger) Option {
	return option(func(c *config) {
		if logger == nil {
			c.core.Logger = zap.NewNop()
			return
		}
		c.core.Logger = logger.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
			return zapcore.NewSamplerWithOptions(core, 10*time.Second, 10, 0)
		}))
	})
}

// WithFamily sets options for the family of this name, for settings that come from configuration. They win
// over those given to [Define].
func WithFamily(name string, opts ...FamilyOption) Option {
	return option(func(c *config) { c.overrides[name] = append(c.overrides[name], opts...) })
}
