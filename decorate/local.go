package decorate

import "github.com/cachewrap/cachewrap/backends/memory"

// LocalPolicy chooses which of the family's entries leave memory to keep its bound. The default is
// [memory.Adaptive]. Under [memory.LRU] every hit takes a lock.
func LocalPolicy(policy memory.Policy) FamilyOption {
	return func(s *settings) { s.localPolicy = policy }
}
