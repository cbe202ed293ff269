package decorate

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// remembered is an error that is stored as a result would be. Its text is its name in the backend.
type remembered struct {
	err  error
	text string
	ttl  time.Duration
}

// RememberError returns a view that stores, for ttl, the fact that a load failed with target by
// [errors.Is]. Later calls get target itself, in every process that remembers it; for any other view the
// entry is a miss. Such an error is an answer: it replaces a previous value, and nothing stale is served for it.
//
// The view is bad unless ttl is positive. target must not be nil, and its text must differ from that of any
// other error the view remembers.
func (f *Family[A, R]) RememberError(target error, ttl time.Duration) *Family[A, R] {
	return f.with(f.view.remembering(target, ttl))
}

func (f *view) remembering(target error, ttl time.Duration) *view {
	return f.with(func(p *policies) {
		switch {
		case target == nil || target.Error() == "":
			p.fault = errors.New("RememberError needs an error that has a text")
		case ttl <= 0:
			p.fault = fmt.Errorf("RememberError got a TTL of %v; it must be positive", ttl)
		case p.recall(target.Error()) != nil:
			p.fault = fmt.Errorf("RememberError got %q twice; processes tell errors apart by their text", target.Error())
		default:
			p.remembered = append(slices.Clip(p.remembered), remembered{target, target.Error(), ttl})
		}
	})
}

// recall returns the remembered error with this text, if there is one.
func (p *policies) recall(text string) error {
	for _, r := range p.remembered {
		if r.text == text {
			return r.err
		}
	}
	return nil
}

// knows reports whether the view can answer with e.
func (p *policies) knows(e *entry.Entry) bool {
	return e.Failure() == "" || p.recall(e.Failure()) != nil
}

// rememberedAs returns how to remember a load's error, or nil.
func (p *policies) rememberedAs(err error) *remembered {
	for i, r := range p.remembered {
		if errors.Is(err, r.err) {
			return &p.remembered[i]
		}
	}
	return nil
}

func (f *view) adoptFailure(id string, r *remembered) *entry.Entry {
	e := entry.NewFailure(r.text)
	e.Start(f.cache.now(), entry.Lifetime{TTL: f.jittered(r.ttl)})
	f.setWeight(e, id, len(r.text))
	return e
}
