package decorate

import (
	"fmt"
	"slices"

	"github.com/cachewrap/cachewrap/internal/table"
)

// WithLocalBudget bounds the heap that all families hold in memory together, in bytes: their values, keys and
// bookkeeping. Families that are in use take room from those that are not. Zero turns that layer off for all.
//
// A family's [LocalSize] or [LocalWeight] still applies. The default of 10,000 entries and [DefaultLocalWeight] do not.
func WithLocalBudget(bytes int64) Option {
	return option(func(c *config) { c.budget = &bytes })
}

func (c *config) applyBudget(bytes int64) error {
	if bytes < 0 {
		return fmt.Errorf("decorate: WithLocalBudget is %d; it must not be negative", bytes)
	}
	c.core.Budget = table.NewBudget(bytes)
	c.defaults = slices.Insert(c.defaults, 0, func(s *settings) {
		s.budgeted, s.noRoom, s.core.L1Bound = true, bytes == 0, table.Unbounded
	})
	return nil
}
