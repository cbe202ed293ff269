package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// View is a family's entries under one call site's policies. It never changes.
type View struct {
	*Family
	policies Policies
	// batch says that the view's loader is for batches.
	batch bool
}

// Policies is what one view of a family does differently from another. The methods of decorate.Family that set
// them say what each does. A nil function is no policy.
type Policies struct {
	// Fallback gives the placeholder if LoadInBackground is set, and then gets a nil cause.
	Fallback         func(ctx context.Context, arg entry.Boxed, cause error) (entry.Boxed, error)
	LoadInBackground bool

	RefreshIf           func(v entry.Boxed, age time.Duration) bool
	RefreshInBackground bool

	StoreIf func(entry.Boxed) bool
	TTLFrom func(entry.Boxed) time.Duration
	Weigh   func(entry.Boxed) int

	Absent     error
	remembered []remembered

	// invalid is why the view is bad. A method that makes a view has no error to return, so each use does.
	invalid error
}

// remembered is an error that is stored as a result would be. Its text is its name in L2.
type remembered struct {
	err  error
	text string
	ttl  time.Duration
}

// With returns a copy of v with other policies.
func (v *View) With(change func(*Policies)) *View {
	other := *v
	change(&other.policies)
	return &other
}

// Check says why the view cannot take a call, if so.
func (v *View) Check(hasLoader bool) error {
	switch {
	case v.policies.invalid != nil:
		return FamilyError(v.Name, v.policies.invalid)
	case !hasLoader:
		return FamilyError(v.Name, errors.New("the loader is nil"))
	}
	return nil
}

// MustCheck panics where Check fails.
func (v *View) MustCheck(hasLoader bool) {
	if err := v.Check(hasLoader); err != nil {
		panic(err)
	}
}

// Remember adds an error to store, or makes the view bad.
func (p *Policies) Remember(target error, ttl time.Duration) {
	switch {
	case target == nil || target.Error() == "":
		p.invalid = errors.New("RememberError needs an error that has a text")
	case ttl <= 0:
		p.invalid = fmt.Errorf("RememberError got a TTL of %v; it must be positive", ttl)
	case p.recall(target.Error()) != nil:
		p.invalid = fmt.Errorf("RememberError got %q twice; processes tell errors apart by their text", target.Error())
	default:
		p.remembered = append(slices.Clip(p.remembered), remembered{target, target.Error(), ttl})
	}
}

// recall returns the remembered error with this text, or nil.
func (p *Policies) recall(text string) error {
	for _, r := range p.remembered {
		if r.text == text {
			return r.err
		}
	}
	return nil
}

// rememberedAs returns how to remember a load's error, or nil.
func (p *Policies) rememberedAs(err error) *remembered {
	for i, r := range p.remembered {
		if errors.Is(err, r.err) {
			return &p.remembered[i]
		}
	}
	return nil
}

// knows reports whether the view can answer with e: it is a value, or an error that this view remembers.
func (v *View) knows(e *entry.Entry) bool {
	return e.Failure() == "" || v.policies.recall(e.Failure()) != nil
}
