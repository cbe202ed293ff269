package decorate_test

import (
	"context"
	"runtime"
	"strings"
	"testing"
	"unsafe"
	"weak"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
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

func TestWeighedEntryKeepsNoMoreOfAStringThanItWeighs(t *testing.T) {
	type parts struct {
		Name   string
		List   []string
		Labels map[string]string
		Other  any
	}
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.LocalWeight(1 << 20))
	whole := []byte(strings.Repeat("x", 1<<20))
	texts, shared := define(p, keys.Exact[int, string]("text")), define(p, keys.Exact[int, string]("shared"), decorate.Shared())
	structs := define(p, keys.Exact[int, *parts]("parts"))
	source := func() weak.Pointer[byte] {
		long := string(whole)
		cut := long[:8]
		succeed(t, texts.Set(t.Context(), 0, cut))
		succeed(t, shared.Set(t.Context(), 0, cut))
		_, err := structs.Get(t.Context(), 0, func(context.Context, int) (*parts, error) {
			return &parts{cut, []string{cut}, map[string]string{cut: cut}, cut}, nil
		})
		succeed(t, err)
		return weak.Make(unsafe.StringData(long))
	}()
	redistest.Eventually(t, "the long string is freed", func() bool {
		runtime.GC()
		return source.Value() == nil
	})
	kept, _, _ := structs.Peek(t.Context(), 0)
	equal(t, "what is kept", kept.Name+kept.List[0]+kept.Labels["xxxxxxxx"]+kept.Other.(string), strings.Repeat("x", 32))
}
