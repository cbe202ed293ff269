package decorate

import (
	"encoding/binary"
	"errors"
	"hash/fnv"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/envelope"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// describe returns the family as a backend or a snapshot knows it.
func (l *layers) describe(layout string) backends.Family {
	fingerprint := fnv.New64a()
	fingerprint.Write(append(binary.BigEndian.AppendUint64(nil, l.results.fingerprint), layout...))
	return backends.Family{Name: l.family, Storage: l.results.storage, Fingerprint: fingerprint.Sum64(), Track: l.localBound > 0}
}

// isOwn reports whether an item seems to be of this version of the result type.
func (l *layers) isOwn(item backends.Item) bool {
	return item.Label != "" || envelope.HasFingerprint(item.Data, l.stored.Fingerprint)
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
func (l *layers) encode(id string, e *entry) (value backends.Value, err error) {
	header := envelope.Header{
		Fingerprint: l.stored.Fingerprint,
		Written:     int64(e.written),
		TTL:         e.ttl(),
		Sliding:     e.slide() != nil,
		Failure:     e.failure() != "",
	}
	if !header.Failure {
		header.Grace = l.grace()
	}
	// Under custom naming a snapshot could not tell which entry a set's member is.
	if value.KeepUntil = e.deadline().add(header.Grace).time(); e.plain && (l.keeper == nil || l.cache.naming.Reversible()) {
		if value.Label = l.results.label(e.value); value.Label != "" {
			return value, nil
		}
	}
	data := make([]byte, envelope.HeaderSize, 512)
	if header.Failure {
		data = append(data, e.failure()...)
	} else {
		data, err = l.results.marshal(data, e.value)
	}
	if errors.Is(err, values.ErrTooLarge) || len(data)-envelope.HeaderSize > l.maxValueSize {
		err = errTooLarge
	}
	if err != nil {
		return value, err
	}
	envelope.Seal(data, header, l.family, id)
	value.Data = data
	return value, nil
}

// decode returns the entry that a backend holds, and its size. It may have expired.
func (l *layers) decode(id string, held backends.Value) (e *entry, size int, err error) {
	if held.Label != "" {
		e, err = l.decodeLabel(held.Label, instantOf(held.KeepUntil))
	} else {
		e, err = l.decodeEnvelope(id, held.Data, instantOf(held.KeepUntil))
	}
	if err != nil {
		return nil, 0, err
	}
	if e.failure() != "" {
		return e, len(e.failure()), nil
	}
	size, err = l.results.measure(e.value, max(l.maxValueSize, minCopyLimit))
	return e, size, err
}

func (l *layers) decodeLabel(label string, kept instant) (*entry, error) {
	e, ok := l.results.labelled(label)
	if !ok {
		return nil, errUnknownLabel
	}
	if e.expires = kept; kept != never { // a label has no age, so it counts as old as it can be
		e.written = kept - min(instant(l.ttl), kept)
	}
	return e, nil
}

func (l *layers) decodeEnvelope(id string, data []byte, kept instant) (e *entry, err error) {
	h, payload, err := envelope.Open(data, l.family, id)
	if err != nil {
		return nil, err
	}
	written := instant(h.Written)
	expires := written.add(h.TTL)
	if h.Sliding { // the backend's deadline has moved since, and may be rounded up by a millisecond
		expires = max(expires, kept-instant(h.Grace)-instant(time.Millisecond))
	}
	switch other := h.Fingerprint != l.stored.Fingerprint; {
	case other && l.cache.now() < min(expires, written.add(versionTruce)):
		return nil, errOtherVersion
	case other:
		return nil, errOutdated
	case !h.Failure:
		e, err = l.results.unmarshal(payload)
	case len(payload) == 0:
		return nil, envelope.ErrFormat
	default:
		e = failureEntry(string(payload))
	}
	if e.written, e.expires = written, expires; h.Sliding {
		e.more().slide = newSlide(h.TTL, expires)
	}
	return e, err
}
