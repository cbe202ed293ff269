package decorate

import (
	"errors"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/envelope"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// versionTruce is for how long a value of another version of the result type is left alone, so that the two
// sides of a rolling deploy do not keep overwriting each other.
const versionTruce = time.Minute

var (
	errOtherVersion = errors.New("the value is of another version, and too young to replace")
	errOutdated     = errors.New("the value is an old one of another version")
	errUnknownLabel = errors.New("the value is not one of the enum")
)

// encode returns e as the backend holds it.
func (r *remote[R]) encode(id string, e *entry[R]) (value backends.Value, err error) {
	header := envelope.Header{
		Fingerprint: r.stored.Fingerprint,
		Written:     int64(e.written),
		TTL:         e.expires.since(e.written),
		Sliding:     e.slide != nil,
		Failure:     e.failure != "",
	}
	if !header.Failure {
		header.Grace = r.grace()
	}
	if value.KeepUntil = e.expires.add(header.Grace).time(); e.plain {
		if value.Label = r.plan.Label(e.value); value.Label != "" {
			return value, nil
		}
	}
	data := make([]byte, envelope.HeaderSize, 512)
	if header.Failure {
		data = append(data, e.failure...)
	} else {
		data, err = r.codec.Append(data, e.value)
	}
	if errors.Is(err, values.ErrTooLarge) || len(data)-envelope.HeaderSize > r.maxValueSize {
		err = errTooLarge
	}
	if err != nil {
		return value, err
	}
	envelope.Seal(data, header, r.family, id)
	value.Data = data
	return value, nil
}

// decode returns the backend's entry and its size. It may have expired.
func (r *remote[R]) decode(id string, result backends.Result) (e *entry[R], size int, err error) {
	e = &entry[R]{token: result.Token, expires: instantOf(result.Value.KeepUntil)}
	if result.Value.Label != "" {
		var ok bool
		if e.value, ok = r.plan.Value(result.Value.Label); !ok {
			return nil, 0, errUnknownLabel
		}
		if e.expires != never { // a label has no age, so it counts as old as it can be
			e.written = e.expires - min(instant(r.ttl), e.expires)
		}
	} else if err := r.open(id, result.Value.Data, e); err != nil {
		return nil, 0, err
	}
	size, err = r.copier.Measure(e.value, max(r.maxValueSize, minCopyLimit))
	return e, size, err
}

// open completes e, whose expires is when the backend would drop it, from an envelope.
func (r *remote[R]) open(id string, data []byte, e *entry[R]) error {
	h, payload, err := envelope.Open(data, r.family, id)
	if err != nil {
		return err
	}
	now, kept := r.cache.now(), e.expires
	e.written = instant(h.Written)
	if e.expires = e.written.add(h.TTL); h.Sliding {
		// The backend's deadline has moved since, and may be rounded up by a millisecond.
		e.expires = max(e.expires, kept-instant(h.Grace)-instant(time.Millisecond))
		e.slide = newSlide(h.TTL, e.expires)
	}
	switch {
	case h.Fingerprint != r.stored.Fingerprint && now < min(e.expires, e.written.add(versionTruce)):
		return errOtherVersion
	case h.Fingerprint != r.stored.Fingerprint:
		return errOutdated
	case !h.Failure:
		e.value, err = r.codec.Decode(payload)
	case len(payload) == 0:
		err = envelope.ErrFormat
	default:
		e.failure = string(payload)
	}
	return err
}
