package keyspec

// Sets are the sets of a plan, one for each value that it can store. The zero Sets is that of a plan without any.
type Sets[R any] struct {
	// LabelOf names the set of a value: its text as in a key, hashed when long.
	LabelOf func(R) string
	// Values has the value of each label.
	Values map[string]R
}

// Label returns the name of the set for v, or "" under a plan without sets.
func (s Sets[R]) Label(v R) string {
	if s.LabelOf == nil {
		return ""
	}
	return s.LabelOf(v)
}

// Admits reports whether v can be stored. A value outside its enum cannot, nor can false where only true is stored.
func (s Sets[R]) Admits(v R) bool {
	_, ok := s.Values[s.Label(v)]
	return ok || s.LabelOf == nil
}

// SetsHandle carries sets inside the public plan type.
type SetsHandle[R any] struct{ sets Sets[R] }

// NewSetsHandle wraps sets.
func NewSetsHandle[R any](sets Sets[R]) SetsHandle[R] { return SetsHandle[R]{sets} }

func (h SetsHandle[R]) planned() Sets[R] { return h.sets }

// SetsOf returns the sets of a plan, which gets its method by embedding a SetsHandle.
func SetsOf[R any](plan interface{ planned() Sets[R] }) Sets[R] { return plan.planned() }
