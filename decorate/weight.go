package decorate

// DefaultLocalWeight is [LocalWeight], unless an earlier option has set a weight or turned memory off. It is for
// code that defines a family of large values on someone else's Cache.
func DefaultLocalWeight(n int64) FamilyOption {
	return func(s *settings) {
		if !s.weighted && s.localBound > 0 {
			LocalWeight(n)(s)
		}
	}
}
