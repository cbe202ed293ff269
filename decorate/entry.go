package decorate

import (
	"errors"
	"math"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// entry is a result that the cache owns. No caller ever holds its value, unless the family is Shared, and
// nothing in it changes once it is in memory, apart from what slide points to.
type entry[R any] struct {
	value R
	// epoch and member are set by local.put.
	epoch  uint64
	member *member
	// slide is nil unless the entry expires after access.
	slide            *slide
	written, expires instant
	// token is the backend's for this value, if it has it.
	token  backends.Token
	weight int32
}

// lifetime is how long a new entry is good for.
type lifetime struct {
	ttl     time.Duration
	sliding bool
}

// Why a result is returned but not stored.
var (
	errNotAdmitted = errors.New("the value is outside what the family's plan stores")
	errTooLarge    = errors.New("the value is above MaxValueSize")
)

// minCopyLimit is how large a result may be and still be copied for those who waited for it.
const minCopyLimit = 256 << 20

// adopt makes an entry of a copy of v, and says why it may not be stored, if so. There is no entry if v
// cannot even be copied.
func (f *Family[A, R]) adopt(id string, v R, life lifetime) (*entry[R], error) {
	size, err := f.copier.Measure(v, max(f.maxValueSize, minCopyLimit))
	if errors.Is(err, values.ErrTooLarge) {
		err = errTooLarge
	}
	if err != nil && f.copies {
		return nil, err
	}
	e := &entry[R]{value: f.share(v), written: f.cache.now()}
	e.expires = e.written.add(life.ttl)
	if life.sliding {
		e.slide = newSlide(life.ttl, e.expires)
	}
	switch {
	case err != nil:
		return e, err
	case size > f.maxValueSize:
		return e, errTooLarge
	case !f.plan.Admits(v):
		return e, errNotAdmitted
	}
	f.setWeight(e, id, size)
	return e, nil
}

func (f *Family[A, R]) setWeight(e *entry[R], id string, size int) {
	if !f.weighted {
		return
	}
	if size += len(id); f.weigh != nil {
		size = f.weigh(e.value)
	}
	e.weight = int32(min(max(size, 1), math.MaxInt32))
}
