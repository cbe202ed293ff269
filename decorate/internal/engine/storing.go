package engine

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// Why a result is returned but not stored.
var (
	errUnwanted    = errors.New("StoreIf refused the value")
	errNoLifetime  = errors.New("TTLFrom gave the value no time")
	errNotAdmitted = errors.New("the value is outside what the family's plan stores")
	errAbsent      = errors.New("the batch has no result for the argument")
)

// byPolicy reports whether a refusal to store comes from the user's policies or plan, and so is no fault.
func byPolicy(refusal error) bool {
	return errors.Is(refusal, errUnwanted) || errors.Is(refusal, errNoLifetime) || errors.Is(refusal, errNotAdmitted)
}

// newEntry makes an entry of a copy of value, and says why it may not be stored, if so. There is no entry if the
// value cannot even be copied. key may be nil. A ttl of zero is the view's own.
func (v *View) newEntry(id string, key *keytext.Packed, value entry.Boxed, now time.Time, ttl time.Duration) (e *entry.Entry, refusal error) {
	size, refusal := v.result.Measure(value, max(v.settings.MaxValueSize, entry.CopyLimit))
	if errors.Is(refusal, values.ErrTooLarge) {
		refusal = entry.ErrTooLarge
	}
	if refusal != nil && v.result.Deep {
		return nil, refusal
	}
	e = v.result.NewEntry(id, key, value)
	value = v.result.Value(e)
	if refusal == nil && v.policies.StoreIf != nil && !v.policies.StoreIf(value) {
		refusal = errUnwanted
	}
	var life entry.Lifetime
	if refusal == nil { // TTLFrom sees only what StoreIf keeps, so it need not expect a nil, say
		life = v.lifetimeOf(value, ttl)
	}
	e.Start(entry.Instant(now.UnixNano()), life)
	switch {
	case refusal != nil:
		return e, refusal
	case life.TTL <= 0:
		return e, errNoLifetime
	case size > v.settings.MaxValueSize:
		return e, entry.ErrTooLarge
	case !v.result.Admits(value):
		return e, errNotAdmitted
	}
	v.setWeight(e, id, size)
	return e, nil
}

// newFailure returns an entry that remembers err, or nil if the view does not remember it.
func (v *View) newFailure(id string, err error) *entry.Entry {
	r := v.policies.rememberedAs(err)
	if r == nil {
		return nil
	}
	e := v.result.NewFailure(id, r.text)
	e.Start(v.cache.clock.Now(), entry.Lifetime{TTL: v.jittered(r.ttl)})
	v.setWeight(e, id, len(r.text))
	return e
}

func (v *View) lifetimeOf(value entry.Boxed, ttl time.Duration) entry.Lifetime {
	s := &v.settings
	switch {
	case ttl > 0:
		return entry.Lifetime{TTL: min(ttl, s.MaxTTL)}
	case v.policies.TTLFrom != nil:
		return entry.Lifetime{TTL: v.jittered(min(v.policies.TTLFrom(value), s.MaxTTL))}
	}
	return entry.Lifetime{TTL: v.jittered(s.TTL), Sliding: s.Sliding, FitsInSet: !s.Sliding && v.policies.RefreshIf == nil && v.codec.Grace == 0}
}

func (f *Family) jittered(ttl time.Duration) time.Duration {
	if f.settings.Jitter == 0 || ttl <= 0 || ttl == memory.Forever {
		return ttl
	}
	return max(ttl-time.Duration(float64(ttl)*f.settings.Jitter*rand.Float64()), 1)
}

func (v *View) setWeight(e *entry.Entry, id string, size int) {
	switch {
	case !v.settings.Weighted || v.policies.Weigh == nil:
		v.l1.Weigh(e, size+len(id))
	case e.Failure() != "":
		v.l1.Weigh(e, 1)
	default:
		v.l1.Weigh(e, v.policies.Weigh(v.result.Value(e)))
	}
}
