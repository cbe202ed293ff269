package decorate

import (
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// StoreIf returns a view that stores only the results for which keep is true. Callers get the others all
// the same, and a value that was cached before stays unless it has expired.
func (f *Family[A, R]) StoreIf(keep func(R) bool) *Family[A, R] {
	return f.with(f.view.with(func(p *policies) { p.storeIf = onBoxed(keep) }))
}

// TTLFrom returns a view whose entries expire ttl(result) after they are stored, in place of the family's
// expiry. If that is not positive, the result is not stored and a value that was cached before is invalidated.
func (f *Family[A, R]) TTLFrom(ttl func(R) time.Duration) *Family[A, R] {
	return f.with(f.view.with(func(p *policies) { p.ttlFrom = onBoxed(ttl) }))
}

// WeighBy returns a view that weighs the entries it stores with weigh, for [LocalWeight]. A weight below 1
// counts as 1.
func (f *Family[A, R]) WeighBy(weigh func(R) int) *Family[A, R] {
	return f.with(f.view.with(func(p *policies) { p.weigh = onBoxed(weigh) }))
}

// Jitter shortens each entry's TTL by a random share of up to fraction, which is at least 0 and below 1, so
// that entries which were loaded together do not expire together. The default is 0.
func Jitter(fraction float64) FamilyOption {
	return func(s *settings) { s.jitter = fraction }
}

// Why a result is returned but not stored.
var (
	errUnwanted    = errors.New("StoreIf refused the value")
	errNoLifetime  = errors.New("TTLFrom gave the value no time")
	errNotAdmitted = errors.New("the value is outside what the family's plan stores")
)

// byChoice reports whether a refusal to store is one that the user asked for.
func byChoice(refusal error) bool {
	return errors.Is(refusal, errUnwanted) || errors.Is(refusal, errNoLifetime)
}

func (f *view) lifetimeOf(v entry.Boxed) entry.Lifetime {
	if f.ttlFrom != nil {
		return entry.Lifetime{TTL: f.jittered(min(f.ttlFrom(v), f.ceiling))}
	}
	return entry.Lifetime{TTL: f.jittered(f.ttl), Sliding: f.sliding, Plain: !f.sliding && f.refreshIf == nil && f.grace() == 0}
}

func (s *settings) jittered(ttl time.Duration) time.Duration {
	if s.jitter == 0 || ttl <= 0 || ttl == math.MaxInt64 {
		return ttl
	}
	return max(ttl-time.Duration(float64(ttl)*s.jitter*rand.Float64()), 1)
}

// adopt makes an entry of a copy of v, and says why it may not be stored, if so. There is no entry if v
// cannot even be copied. lifetimeOf sees only what StoreIf keeps, so it need not expect a nil, say.
func (f *view) adopt(id string, v entry.Boxed, lifetimeOf func(entry.Boxed) entry.Lifetime) (*entry.Entry, error) {
	size, err := f.results.Measure(v, max(f.maxValueSize, entry.CopyLimit))
	if errors.Is(err, values.ErrTooLarge) {
		err = entry.ErrTooLarge
	}
	if err != nil && f.results.Deep {
		return nil, err
	}
	e := f.results.NewEntry(v)
	if v = e.Value; err == nil && f.storeIf != nil && !f.storeIf(v) {
		err = errUnwanted
	}
	var life entry.Lifetime
	if err == nil {
		life = lifetimeOf(v)
	}
	switch e.Start(f.cache.now(), life); {
	case err != nil:
		return e, err
	case life.TTL <= 0:
		return e, errNoLifetime
	case size > f.maxValueSize:
		return e, entry.ErrTooLarge
	case !f.results.Admits(v):
		return e, errNotAdmitted
	}
	f.setWeight(e, id, size)
	return e, nil
}

func (f *view) setWeight(e *entry.Entry, id string, size int) {
	if !f.weighted {
		return
	}
	if size += len(id); f.weigh != nil {
		if size = 1; e.Failure() == "" {
			size = f.weigh(e.Value)
		}
	}
	e.SetWeight(size)
}
