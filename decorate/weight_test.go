package decorate_test

import (
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestDefaultLocalWeightYieldsToAWeightAndToMemoryOff(t *testing.T) {
	large := make([]int, 1000)
	kept := func(opts ...decorate.FamilyOption) func() bool {
		l := newGrowingList(t, opts...)
		succeed(t, l.Set(t.Context(), 0, large))
		return func() bool {
			_, found := l.GetLocalIf(t.Context(), 0, listHas(0))
			return found
		}
	}
	equal(t, "kept under an earlier weight", kept(decorate.LocalWeight(1<<20), decorate.DefaultLocalWeight(100))(), true)
	equal(t, "kept with memory off", kept(decorate.LocalSize(0), decorate.DefaultLocalWeight(1<<20))(), false)
	tooHeavy := kept(decorate.LocalSize(5), decorate.DefaultLocalWeight(100))
	redistest.Eventually(t, "a heavy value leaves", func() bool { return !tooHeavy() })
}
