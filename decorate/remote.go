package decorate

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/fnv"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/envelope"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// remote is a family's shared layer, L2. A failure there is logged and counts as a miss.
type remote[R any] struct {
	*layers[R]
	stored backends.Family
	codec  values.Codec[R]
}

func newRemote[R any](l *layers[R], shape keyspec.Shape[R]) (*remote[R], error) {
	codec, err := newCodec[R](l.encoding)
	if err != nil {
		return nil, err
	}
	fingerprint := fnv.New64a()
	fingerprint.Write(append(binary.BigEndian.AppendUint64(nil, codec.Fingerprint), shape.Layout...))
	stored := backends.Family{Name: shape.Family, Storage: l.plan.Storage(), Fingerprint: fingerprint.Sum64(), Watch: l.localBound > 0}
	return &remote[R]{l, stored, codec}, nil
}

// maxReads bounds the attempts to get a lease on an entry whose value is of no use, and keeps changing.
const maxReads = 3

// read returns the backend's entry for t and its size, if there is a good one. If not, and wantLease is set,
// it leaves t with the right to fill where that can be had.
func (r *remote[R]) read(ctx context.Context, t *ticket[R], wantLease bool) (*entry[R], int) {
	read := backends.Read{Entry: r.locate(t.id), Mode: backends.Peek}
	if wantLease {
		read.Mode = backends.Load
	}
	if t.blind = r.cache.replayer.queue.Covers(r.family, read.Entry); t.blind {
		return nil, 0
	}
	for range maxReads {
		result := r.ask(ctx, t, read)
		if !result.Found {
			break
		}
		e, size, err := r.decode(t.id, result)
		if err == nil {
			return e, size
		}
		if t.leased || errors.Is(err, errOtherVersion) {
			break
		}
		if !errors.Is(err, errOutdated) {
			r.logger.Warn("the backend holds a corrupt or foreign value, which counts as a miss", zap.Error(err))
		}
		if !wantLease {
			break
		}
		read.Mode, read.Seen = backends.Refresh, result.Token
	}
	return nil, 0
}

// ask makes one read, and notes on t what that allows.
func (r *remote[R]) ask(ctx context.Context, t *ticket[R], read backends.Read) backends.Result {
	result := r.cache.backend.Read(ctx, r.stored, r.cache.now().time(), []backends.Read{read})[0]
	t.token, t.blind = result.Token, result.Err != nil
	t.leased = result.Lease == backends.Granted || result.Lease == backends.Held
	if result.Corrupt {
		r.logger.Warn("the backend holds a corrupt or foreign value, which counts as a miss")
	}
	r.logFailure(ctx, result.Err)
	return result
}

// fill offers e to the backend under the ticket's lease, and clears t.install if memory should not have it
// either. It fails only if e cannot be encoded.
func (r *remote[R]) fill(ctx context.Context, t *ticket[R], e *entry[R]) error {
	value, err := r.encode(t.id, e)
	if err != nil {
		t.install = !errors.Is(err, errTooLarge)
		return err
	}
	r.write(ctx, t, e, backends.Fill, value)
	return nil
}

// write ends the ticket's lease with a value.
func (r *remote[R]) write(ctx context.Context, t *ticket[R], e *entry[R], op backends.Op, value backends.Value) error {
	r.mu.Lock()
	t.changed = false // if the token still stands, no change so far matters
	r.mu.Unlock()
	outcome := r.update(ctx, backends.Update{Entry: r.locate(t.id), Op: op, Token: t.token, Value: value})
	t.leased, t.blind = false, outcome.Err != nil
	t.install = outcome.Applied || t.blind
	e.token = outcome.Token
	return outcome.Err
}

// update makes one change. If the caller has already left, that is done in the background.
func (r *remote[R]) update(ctx context.Context, u backends.Update) backends.Outcome {
	if err := ctx.Err(); err != nil {
		if !r.cache.closed() {
			r.cache.tasks.start(func() { r.update(r.cache.running, u) })
		}
		return backends.Outcome{Err: err}
	}
	outcome := r.cache.backend.Update(ctx, r.stored, r.cache.now().time(), []backends.Update{u})[0]
	r.logFailure(ctx, outcome.Err)
	return outcome
}

func (r *remote[R]) logFailure(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil && !r.cache.closed() {
		r.logger.Warn("the backend failed, so calls go to the loader", zap.Error(err))
	}
}

// versionTruce is for how long a value of another version of the result type is left alone, so that the two
// sides of a rolling deploy do not keep overwriting each other.
const versionTruce = time.Minute

var (
	errOtherVersion = errors.New("the value is of another version, and too young to replace")
	errOutdated     = errors.New("the value has expired, or is an old one of another version")
	errUnknownLabel = errors.New("the value is not one of the enum")
)

func (r *remote[R]) encode(id string, e *entry[R]) (backends.Value, error) {
	value, ttl := backends.Value{KeepUntil: e.expires.time()}, e.expires.since(e.written)
	if e.slide == nil && e.expires == e.written.add(r.ttl) {
		if value.Label = r.plan.Label(e.value); value.Label != "" {
			return value, nil
		}
	}
	data, err := r.codec.Append(make([]byte, envelope.HeaderSize, 512), e.value)
	if errors.Is(err, values.ErrTooLarge) || len(data)-envelope.HeaderSize > r.maxValueSize {
		err = errTooLarge
	}
	if err != nil {
		return value, err
	}
	header := envelope.Header{Fingerprint: r.stored.Fingerprint, Written: int64(e.written), TTL: ttl, Sliding: e.slide != nil}
	envelope.Seal(data, header, r.family, id)
	value.Data = data
	return value, nil
}

func (r *remote[R]) decode(id string, result backends.Result) (e *entry[R], size int, err error) {
	e = &entry[R]{token: result.Token, expires: instantOf(result.Value.KeepUntil)}
	if result.Value.Label != "" {
		var ok bool
		if e.value, ok = r.plan.Value(result.Value.Label); !ok {
			return nil, 0, errUnknownLabel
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
	case now >= e.expires:
		return errOutdated
	case h.Fingerprint == r.stored.Fingerprint:
		e.value, err = r.codec.Decode(payload)
		return err
	case now < e.written.add(versionTruce):
		return errOtherVersion
	}
	return errOutdated
}
