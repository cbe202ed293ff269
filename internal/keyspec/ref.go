package keyspec

// Reach is how much of a family a ref covers.
type Reach uint8

// The reaches. The zero Reach belongs to the zero Ref, which is invalid.
const (
	// ReachEntry is the entry Key of an exact or raw key, or the entry Member of the partition Key.
	ReachEntry Reach = iota + 1
	// ReachMatch is the entries of the partition Key that meet all of Match.
	ReachMatch
	// ReachPartition is the partition Key.
	ReachPartition
	// ReachFamily is the whole family.
	ReachFamily
)

// Condition requires that the part of a member at Position, counted from zero, is Text.
type Condition struct {
	Position int
	Text     string
}

// Target is what a ref names.
type Target struct {
	// Err is why the ref is bad. When it is set, nothing else is meaningful.
	Err                 error
	Reach               Reach
	Family, Key, Member string
	Match               []Condition
	// Label is how the ref prints.
	Label string
}

// Ref is the underlying type of keys.Ref, whose content it hides from users.
type Ref struct{ target *Target }

// NewRef wraps t.
func NewRef(t Target) Ref { return Ref{&t} }

// Target returns what r names, which is the zero Target for the zero Ref.
func (r Ref) Target() Target {
	if r.target == nil {
		return Target{}
	}
	return *r.target
}
