package entry

import (
	"encoding/binary"
	"errors"
	"hash/fnv"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/envelope"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// otherVersionAge is the age from which a value of another version of the result type may be replaced. Without it
// the two sides of a rolling deploy would keep overwriting each other.
const otherVersionAge = time.Minute

// Why an entry cannot be encoded or decoded.
var (
	ErrTooLarge     = errors.New("the value is above MaxValueSize")
	ErrOtherVersion = errors.New("the value is of another version, and too young to replace")
	ErrOutdated     = errors.New("the value is an old one of another version")
	errUnknownLabel = errors.New("the value is not one of the enum")
)

// Codec converts one family's entries to and from the form in which L2 and snapshots hold them.
type Codec struct {
	Family     backends.Family
	Type       *Type
	Clock      Clock
	TTL, Grace time.Duration
	MaxSize    int
	// Labels says that a plain entry may be stored as a member of a set.
	Labels bool
}

// Fingerprint identifies the codec, the result type and the layout of the key.
func (t *Type) Fingerprint(keyLayout string) uint64 {
	hash := fnv.New64a()
	hash.Write(append(binary.BigEndian.AppendUint64(nil, t.fingerprint), keyLayout...))
	return hash.Sum64()
}

// Recognizes reports whether a stored value seems to be of this version of the result type.
func (c *Codec) Recognizes(v backends.Value) bool {
	return v.Label != "" || envelope.HasFingerprint(v.Data, c.Family.Fingerprint)
}

// Encode returns e as a label or in an envelope.
func (c *Codec) Encode(id string, e *Entry) (value backends.Value, err error) {
	header := envelope.Header{
		Fingerprint: c.Family.Fingerprint,
		Written:     int64(e.Written),
		TTL:         e.Expires.Sub(e.Written),
		Sliding:     e.Sliding(),
		Failure:     e.Failure() != "",
	}
	if header.Sliding {
		header.TTL = e.extra.slide.ttl
	}
	if !header.Failure {
		header.Grace = c.Grace
	}
	value.KeepUntil = e.Deadline().Add(header.Grace).Time()
	if e.FitsInSet && c.Labels {
		value.Label = c.Type.Label(c.Type.Value(e))
	}
	if value.Label != "" {
		return value, nil
	}
	data := make([]byte, envelope.HeaderSize, 512)
	if header.Failure {
		data = append(data, e.Failure()...)
	} else {
		data, err = c.Type.marshal(data, c.Type.Value(e))
	}
	if errors.Is(err, values.ErrTooLarge) || len(data)-envelope.HeaderSize > c.MaxSize {
		err = ErrTooLarge
	}
	if err != nil {
		return value, err
	}
	envelope.Seal(data, header, c.Family.Name, id)
	value.Data = data
	return value, nil
}

// Decode returns a stored entry, which may have expired, and its size in memory.
func (c *Codec) Decode(id string, stored backends.Value) (e *Entry, size int, err error) {
	if stored.Label != "" {
		e, err = c.decodeLabel(id, stored.Label, InstantOf(stored.KeepUntil))
	} else {
		e, err = c.decodeEnvelope(id, stored.Data, InstantOf(stored.KeepUntil))
	}
	if err != nil {
		return nil, 0, err
	}
	if e.Failure() != "" {
		return e, len(e.Failure()), nil
	}
	size, err = c.Type.Measure(c.Type.Value(e), max(c.MaxSize, CopyLimit))
	return e, size, err
}

func (c *Codec) decodeLabel(id, label string, keepUntil Instant) (*Entry, error) {
	e, ok := c.Type.fromLabel(id, label)
	if !ok {
		return nil, errUnknownLabel
	}
	e.Expires = keepUntil
	if keepUntil != Never { // a label has no age, so it counts as old as it can be
		e.Written = keepUntil - min(Instant(c.TTL), keepUntil)
	}
	return e, nil
}

func (c *Codec) decodeEnvelope(id string, data []byte, keepUntil Instant) (e *Entry, err error) {
	h, payload, err := envelope.Open(data, c.Family.Name, id)
	if err != nil {
		return nil, err
	}
	written := Instant(h.Written)
	expires := written.Add(h.TTL)
	if h.Sliding { // L2's deadline has moved since, and may be rounded up by a millisecond
		expires = max(expires, keepUntil-Instant(h.Grace)-Instant(time.Millisecond))
	}
	switch other := h.Fingerprint != c.Family.Fingerprint; {
	case other && c.Clock.Now() < min(expires, written.Add(otherVersionAge)):
		return nil, ErrOtherVersion
	case other:
		return nil, ErrOutdated
	case !h.Failure:
		e, err = c.Type.unmarshal(id, payload)
	case len(payload) == 0:
		return nil, envelope.ErrFormat
	default:
		e = c.Type.NewFailure(id, string(payload))
	}
	e.Written, e.Expires = written, expires
	if h.Sliding {
		e.startSliding(h.TTL)
	}
	return e, err
}
