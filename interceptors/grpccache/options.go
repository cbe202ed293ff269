package grpccache

// Option configures an interceptor. A [Rule] is one, and so is the result of [Write].
type Option interface{ configure(*config) }

type optionFunc func(*config)

func (f optionFunc) configure(c *config) { f(c) }

type config struct {
	rules       []Rule
	writes      []write
	credentials []string
}
