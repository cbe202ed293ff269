package decorate

import (
	"encoding/binary"
	"errors"
	"hash/fnv"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/envelope"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// wire turns a family's entries into what a backend or a snapshot holds, and back.
type wire[R any] struct {
	*layers[R]
	stored backends.Family
	codec  values.Codec[R]
}

func newWire[R any](l *layers[R], shape keyspec.Shape[R]) (*wire[R], error) {
	codec, err := newCodec[R](l.encoding)
	if err != nil {
		return nil, err
	}
	fingerprint := fnv.New64a()
	fingerprint.Write(append(binary.BigEndian.AppendUint64(nil, codec.Fingerprint), shape.Layout...))
	stored := backends.Family{Name: shape.Family, Storage: l.plan.Storage(), Fingerprint: fingerprint.Sum64(), Watch: l.localBound > 0}
	return &wire[R]{l, stored, codec}, nil
}

// isOwn reports whether an item seems to be of this version of the result type.
func (w *wire[R]) isOwn(item backends.Item) bool {
	return item.Label != "" || envelope.HasFingerprint(item.Data, w.stored.Fingerprint)
}

// versionTruce is for how long a value of another version of the result type is left alone, so that the two
// sides of a rolling deploy do not keep overwriting each other.
const versionTruce = time.Minute

var (
	errOtherVersion = errors.New("the value is of another version, and too young to replace")
	errOutdated     = errors.New("the value is an old one of another version")
	errUnknownLabel = errors.New("the value is not one of the enum")
)

// encode returns e as the backend holds it.
func (w *wire[R]) encode(id string, e *entry[R]) (value backends.Value, err error) {
	header := envelope.Header{
		Fingerprint: w.stored.Fingerprint,
		Written:     int64(e.written),
		TTL:         e.ttl(),
		Sliding:     e.slide != nil,
		Failure:     e.failure != "",
	}
	if !header.Failure {
		header.Grace = w.grace()
	}
	// Under custom naming a snapshot could not tell which entry a set's member is.
	if value.KeepUntil = e.deadline().add(header.Grace).time(); e.plain && (w.keeper == nil || w.cache.naming.Reversible()) {
		if value.Label = w.plan.Label(e.value); value.Label != "" {
			return value, nil
		}
	}
	data := make([]byte, envelope.HeaderSize, 512)
	if header.Failure {
		data = append(data, e.failure...)
	} else {
		data, err = w.codec.Append(data, e.value)
	}
	if errors.Is(err, values.ErrTooLarge) || len(data)-envelope.HeaderSize > w.maxValueSize {
		err = errTooLarge
	}
	if err != nil {
		return value, err
	}
	envelope.Seal(data, header, w.family, id)
	value.Data = data
	return value, nil
}

// decode returns the backend's entry and its size. It may have expired.
func (w *wire[R]) decode(id string, result backends.Result) (e *entry[R], size int, err error) {
	e = &entry[R]{token: result.Token, expires: instantOf(result.Value.KeepUntil)}
	if result.Value.Label != "" {
		var ok bool
		if e.value, ok = w.plan.Value(result.Value.Label); !ok {
			return nil, 0, errUnknownLabel
		}
		if e.expires != never { // a label has no age, so it counts as old as it can be
			e.written = e.expires - min(instant(w.ttl), e.expires)
		}
	} else if err := w.open(id, result.Value.Data, e); err != nil {
		return nil, 0, err
	}
	size, err = w.copier.Measure(e.value, max(w.maxValueSize, minCopyLimit))
	return e, size, err
}

// open completes e, whose expires is when the backend would drop it, from an envelope.
func (w *wire[R]) open(id string, data []byte, e *entry[R]) error {
	h, payload, err := envelope.Open(data, w.family, id)
	if err != nil {
		return err
	}
	now, kept := w.cache.now(), e.expires
	e.written = instant(h.Written)
	if e.expires = e.written.add(h.TTL); h.Sliding {
		// The backend's deadline has moved since, and may be rounded up by a millisecond.
		e.expires = max(e.expires, kept-instant(h.Grace)-instant(time.Millisecond))
		e.slide = newSlide(h.TTL, e.expires)
	}
	switch {
	case h.Fingerprint != w.stored.Fingerprint && now < min(e.expires, e.written.add(versionTruce)):
		return errOtherVersion
	case h.Fingerprint != w.stored.Fingerprint:
		return errOutdated
	case !h.Failure:
		e.value, err = w.codec.Decode(payload)
	case len(payload) == 0:
		err = envelope.ErrFormat
	default:
		e.failure = string(payload)
	}
	return err
}
