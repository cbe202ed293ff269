package entry

import (
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/inline"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
	"github.com/cachewrap/cachewrap/planner"
)

// CopyLimit is the size up to which a value is copied, even if it is too large to store.
const CopyLimit = 256 << 20

// Type is what the call path can do with a family's results and entries.
type Type struct {
	// Packer gives the keys of the entries.
	Packer *keytext.Packer
	layout inline.Layout[Entry]
	value  func(*Entry) Boxed

	// Deep says that results are copied deeply, because assignment would not keep callers apart.
	Deep bool
	// Copy returns a result that its receiver may change, and NewEntry an entry that holds such a copy. Its key
	// is the packed ID, or nil if the caller does not have that.
	Copy     func(Boxed) Boxed
	NewEntry func(id string, key *keytext.Packed, v Boxed) *Entry
	// Measure estimates a result's bytes. It fails for one that is cyclic or above the limit.
	Measure func(v Boxed, limit int) (int, error)
	// Footprint returns the heap that an entry's value refers to.
	Footprint func(*Entry) int

	// The storage plan says which results can be stored, and under a plan of sets, the label of each one's set.
	Storage   planner.Storage
	Admits    func(Boxed) bool
	Label     func(Boxed) string
	fromLabel func(id, label string) (*Entry, bool)

	// These are the value codec's, if the family has one.
	fingerprint uint64
	marshal     func(dst []byte, v Boxed) ([]byte, error)
	unmarshal   func(id string, data []byte) (*Entry, error)
}

// TypeOf describes R. deepCopy copies a result for a caller, and keep for an entry. Each is nil where assignment will do.
func TypeOf[R any](packer *keytext.Packer, deepCopy, keep func(R) R, copier *values.Copier[R], plan planner.Plan[R], codec values.Codec[R]) *Type {
	sets := keyspec.SetsOf[R](plan)
	t := &Type{
		Packer: packer,
		layout: inline.NewLayout[Entry, R](keytext.MaxWords),
		value:  func(e *Entry) Boxed { return ValueOf[R](e) },

		Deep:      deepCopy != nil,
		Copy:      func(v Boxed) Boxed { return v },
		Measure:   func(v Boxed, limit int) (int, error) { return copier.Measure(Unbox[R](v), limit) },
		Footprint: func(e *Entry) int { return copier.Footprint(*ValueOf[R](e)) },

		Storage: plan.Storage(),
		Admits:  func(v Boxed) bool { return sets.Admits(Unbox[R](v)) },
		Label:   func(v Boxed) string { return sets.Label(Unbox[R](v)) },

		fingerprint: codec.Fingerprint,
		marshal:     func(dst []byte, v Boxed) ([]byte, error) { return codec.Append(dst, Unbox[R](v)) },
	}
	if t.Deep {
		t.Copy = func(v Boxed) Boxed { return Box(deepCopy(Unbox[R](v))) }
	}
	t.NewEntry = func(id string, key *keytext.Packed, v Boxed) *Entry {
		if keep != nil {
			return holding(t, id, key, keep(Unbox[R](v)))
		}
		return holding(t, id, key, Unbox[R](v))
	}
	t.fromLabel = func(id, label string) (*Entry, bool) {
		v, ok := sets.Values[label]
		return holding(t, id, nil, v), ok
	}
	t.unmarshal = func(id string, data []byte) (*Entry, error) {
		v, err := codec.Decode(data)
		return holding(t, id, nil, v), err
	}
	return t
}

func holding[R any](t *Type, id string, key *keytext.Packed, v R) *Entry {
	e := t.allocate(id, key)
	*ValueOf[R](e) = v
	return e
}

func (t *Type) allocate(id string, key *keytext.Packed) *Entry {
	if key == nil {
		key = new(keytext.Packed)
		t.Packer.Pack(key, id)
	}
	e := t.layout.New(key.Words())
	e.Hash, e.Weight, e.shape = key.Hash, 1, key.Shape
	if key.Shape == keytext.LongShape {
		e.ensureExtra().longID = id
	}
	return e
}

// NewFailure returns an entry that remembers the error with this text.
func (t *Type) NewFailure(id, text string) *Entry {
	e := t.allocate(id, nil)
	e.ensureExtra().failure = text
	return e
}

// ValueOf returns the value of an entry from the Type of R. That of a remembered error is zero.
func ValueOf[R any](e *Entry) *R { return inline.Value[R](e) }

// Value returns nil for a remembered error, or for no entry.
func (t *Type) Value(e *Entry) Boxed {
	if e == nil || e.Failure() != "" {
		return nil
	}
	return t.value(e)
}
