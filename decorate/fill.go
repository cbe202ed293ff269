package decorate

import (
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// fail ends the trip's load with err. That is an answer only if the view remembers it, which it never does
// for the error of a whole batch.
func (tr *trip) fail(ctx, limited context.Context, err error) {
	forWaiters, forLeader := tr.blame(ctx, limited, err)
	for _, l := range tr.legs {
		l.err, l.loaded, l.leaderErr = forWaiters, true, forLeader
	}
	if tr.loader.batch == nil && limited.Err() == nil && tr.rememberedAs(err) != nil {
		tr.run.Returned()
		tr.store(ctx)
	} else if tr.away && ctx.Err() == nil {
		tr.logger.Warn("a load failed in the background", typeField("error", err)) // its text may hold the argument
	}
}

// store makes the loader's answers the tickets' results, and gives them to the layers that may have them.
func (tr *trip) store(ctx context.Context) {
	var fills []*ticket
	var outdated []backends.Scope
	for _, l := range tr.legs {
		if l.loaded = true; l.absent && l.leaderErr == nil {
			l.leaderErr = errAbsent
		}
		if tr.purpose.bypasses() {
			continue
		}
		refusal := tr.prepare(l)
		if l.stored = refusal == nil; l.stored {
			tr.backoffs.clear(l.id)
		}
		switch {
		case l.stored && l.leased():
			fills = append(fills, &l.ticket)
		case l.stored || errors.Is(refusal, errUnwanted) && l.replaces:
		case l.older || l.seen != nil || tr.purpose == forReload || tr.grace() > 0 && tr.local.Holds(l.id):
			// The source has given another answer, so the old one must not be served again.
			outdated = append(outdated, tr.keys.Scope(l.id))
		}
		if refusal != nil && !byChoice(refusal) && !errors.Is(refusal, errNotAdmitted) && !errors.Is(refusal, errAbsent) {
			tr.logger.Warn("a result was returned but not stored", zap.Error(refusal))
		}
	}
	if tr.purpose == forReload {
		tr.publish(ctx, fills)
	} else if fills != nil {
		tr.remote.write(ctx, fills, backends.Fill)
	}
	if outdated != nil {
		_ = tr.cache.inv.InvalidateNow(ctx, outdated) // it is replayed, and no concern of this caller
	}
}

// prepare gives the ticket its entry, and under a lease the encoding of that. It says why the entry may not
// be stored, if so.
func (tr *trip) prepare(l *leg) (refusal error) {
	var e *entry.Entry
	if cause := l.leaderErr; cause == nil {
		if e, refusal = tr.adopt(l.id, l.value, tr.lifetimeOf); e == nil {
			l.err = errUnshared
			return refusal
		}
	} else {
		if l.absent {
			cause = tr.absent
		}
		if r := tr.rememberedAs(cause); r != nil {
			e = tr.adoptFailure(l.id, r)
		} else {
			refusal = errAbsent
		}
	}
	if l.install = refusal == nil; l.install && l.leased() {
		// Memory can do without an encoding, but not with one that is too large.
		l.encoded = new(backends.Value)
		*l.encoded, refusal = tr.codec.Encode(l.id, e)
		l.install = !errors.Is(refusal, entry.ErrTooLarge)
	}
	l.entry, l.err = e, l.leaderErr
	return refusal
}
