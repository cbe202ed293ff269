package values_test

import (
	"context"
	"crypto/ecdh"
	"crypto/elliptic"
	"database/sql"
	"errors"
	"io"
	"math/big"
	"net/http"
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"text/template"
	"time"
	"unique"
	"weak"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/cachewrap/cachewrap/internal/typewalk"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

func wantFlat[T any](t *testing.T, want bool) {
	t.Helper()
	if got := values.NewCopier[T]().Flat(); got != want {
		t.Errorf("%s: Flat() = %t", typewalk.TypeName[T](), got)
	}
}

func TestFlatMeansThatAssignmentIsolates(t *testing.T) {
	wantFlat[[2]Credit](t, true)
	wantFlat[sql.NullTime](t, true)
	wantFlat[netip.Prefix](t, true)
	wantFlat[*regexp.Regexp](t, true)
	wantFlat[unique.Handle[*int]](t, true)
	wantFlat[weak.Pointer[int]](t, true)
	wantFlat[error](t, true)
	wantFlat[reflect.Type](t, true)
	wantFlat[Song](t, false)
	wantFlat[Node](t, false)
	wantFlat[any](t, false)
	wantFlat[big.Int](t, false)
	wantFlat[struct{ sync.Mutex }](t, false)
}

func TestCopyReachesUnexportedFieldsAndInterfaces(t *testing.T) {
	type private struct {
		n     *big.Int
		held  any
		names map[string]string
		keyed map[*int]bool
	}
	build := func() *private {
		return &private{huge(), []any{map[string]any{"a": []int{1}}}, map[string]string{"a": "b"}, nil}
	}
	original := build()
	c := copyOf(original)
	wantEqual(t, c, original)
	c.n.Add(c.n, big.NewInt(1))
	c.held.([]any)[0].(map[string]any)["a"].([]int)[0] = 2
	c.names["a"] = "c"
	wantEqual(t, original, build())

	key := new(1)
	if c := copyOf(private{keyed: map[*int]bool{key: true}}); len(c.keyed) != 1 || c.keyed[key] {
		t.Error("the map's key was not copied")
	}
}

func TestCopyKeepsNilAndEmptyApart(t *testing.T) {
	lists := [][]Credit{nil, {}}
	wantEqual(t, copyOf(lists), lists)
	maps := []map[int]int{nil, {}}
	wantEqual(t, copyOf(maps), maps)
	held := []any{nil, (*int)(nil), []int(nil), make([]struct{}, 3)}
	wantEqual(t, copyOf(held), held)
}

func TestCopySharesNoSpareCapacity(t *testing.T) {
	backing := []int{1, 2, 3}
	for n := range 3 {
		_ = append(copyOf(backing[:n]), 9)
	}
	wantEqual(t, backing, []int{1, 2, 3})
}

type (
	byValue   struct{ clones int }
	byPointer struct{ clones int }
	cloner    interface{ Clone() cloner }
	viaIface  struct{ clones int }
	unrelated struct{ byValue }
)

func (v byValue) Clone() byValue       { return byValue{v.clones + 1} }
func (p *byPointer) Clone() *byPointer { return &byPointer{p.clones + 1} }
func (p *viaIface) Clone() cloner      { return &viaIface{p.clones + 1} }

func TestCloneMethodWinsAtEveryLevel(t *testing.T) {
	type all struct {
		A    byValue
		B    *byValue
		C    []*byPointer
		D    byPointer
		E    any
		F    []cloner
		G    unrelated
		None http.Header
	}
	build := func(n int) all {
		return all{
			byValue{n}, &byValue{n}, []*byPointer{{n}, nil}, byPointer{n}, byValue{n},
			[]cloner{&viaIface{n}, (*viaIface)(nil), nil}, unrelated{byValue{n}}, nil,
		}
	}
	wantEqual(t, copyOf(build(0)), build(1))
	wantEqual(t, copyOf(&byPointer{}), &byPointer{1})
}

func TestOpaqueValuesAreShared(t *testing.T) {
	type embedsLock struct {
		sync.Mutex
		n int
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, v := range []any{
		regexp.MustCompile("a"), time.Local, reflect.TypeFor[int](), os.Stdin, template.New("t"),
		elliptic.P256(), elliptic.P384(), ecdh.P256(), ecdh.X25519(), unique.Make("a"), make(chan int),
		io.EOF, &os.PathError{}, ctx, new(sql.DB), &embedsLock{n: 1},
		new(structpb.Value).ProtoReflect().Descriptor(),
	} {
		if copyOf(v) != v {
			t.Errorf("a %T was copied", v)
		}
	}
}

func TestLocksComeOutUnlocked(t *testing.T) {
	type guarded struct {
		N      int
		mu     sync.Mutex
		rw     sync.RWMutex
		shared *sync.Mutex
	}
	v := &guarded{N: 1, shared: new(sync.Mutex)}
	v.mu.Lock()
	v.rw.RLock()
	v.shared.Lock()
	if c := copyOf(v); c.N != 1 || !c.mu.TryLock() || !c.rw.TryLock() || !c.shared.TryLock() {
		t.Error("the copy holds a lock")
	}
}

func TestAtomicPointerIsFollowed(t *testing.T) {
	v := new(atomic.Pointer[int])
	v.Store(new(1))
	if c := copyOf(v).Load(); c == v.Load() || *c != 1 {
		t.Error("the target was not copied")
	}
}

func TestMessagesAreCloned(t *testing.T) {
	original := nestedMessage(2)
	c := copyOf[proto.Message](original).(*structpb.Value)
	if !proto.Equal(c, original) {
		t.Error("the copy differs")
	}
	clear(c.GetStructValue().Fields)
	if !proto.Equal(original, nestedMessage(2)) {
		t.Error("the original changed")
	}

	inPlace := []wrapperspb.BytesValue{{Value: []byte{1}}}
	copyOf(inPlace)[0].Value[0] = 2
	wantEqual(t, inPlace[0].Value, []byte{1})
	wantEqual(t, copyOf[*structpb.Value](nil), nil)
}

func TestCopierServesManyGoroutines(t *testing.T) {
	c := values.NewCopier[[]any]()
	v := []any{song(), chain(3), nestedMessage(2), huge()}
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for range 50 {
				if _, err := c.Measure(v, limit); err != nil {
					t.Error(err)
				}
				c.Copy(v)[0].(Song).Tags[0] = "changed"
			}
		})
	}
	wg.Wait()
	wantEqual(t, v[0].(Song), song())
}

func TestMeasureCountsWhatAValueHolds(t *testing.T) {
	for _, v := range []any{
		string(make([]byte, 8000)), make([]int64, 1000), new([8000]byte),
		map[string][]byte{"k": make([]byte, 8000)}, wrapperspb.Bytes(make([]byte, 8000)),
	} {
		c := values.NewCopier[any]()
		size := must(c.Measure(v, limit))
		if size < 8000 || size > 8300 {
			t.Errorf("a %T of 8000 bytes measures %d", v, size)
		}
		if _, err := c.Measure(v, size); err != nil {
			t.Errorf("a %T at the limit: %v", v, err)
		}
		if _, err := c.Measure(v, size-1); !errors.Is(err, values.ErrTooLarge) {
			t.Errorf("a %T over the limit: %v", v, err)
		}
	}
}

func TestMeasureRefusesCyclesAndExcessDepth(t *testing.T) {
	slice, m := make([]any, 1), map[int]any{}
	slice[0], m[0] = slice, m
	for _, v := range []any{ring(), slice, m, messageRing(), nestedMessage(5000)} {
		if _, err := values.NewCopier[any]().Measure(v, limit); !errors.Is(err, values.ErrTooDeep) {
			t.Errorf("a %T: %v", v, err)
		}
	}
	c := values.NewCopier[*Node]()
	wantEqual(t, errorOf(c.Measure(chain(values.MaxDepth), limit)), nil)
	wantEqual(t, errorOf(c.Measure(chain(values.MaxDepth+1), limit)), values.ErrTooDeep)
}

func TestMeasureGivesUpOnExponentialGraphs(t *testing.T) {
	node, message := new(Node), structpb.NewNullValue()
	for range 100 {
		node = &Node{node, node}
		message = structpb.NewListValue(&structpb.ListValue{Values: []*structpb.Value{message, message}})
	}
	for _, v := range []any{node, message, make([]struct{}, 1<<30)} {
		if _, err := values.NewCopier[any]().Measure(v, limit); !errors.Is(err, values.ErrTooLarge) {
			t.Errorf("a %T: %v", v, err)
		}
	}
}

func TestOnlyTheCopyItselfIsAllocated(t *testing.T) {
	flat, deep, v := values.NewCopier[Credit](), values.NewCopier[Song](), song()
	wantEqual(t, testing.AllocsPerRun(1000, func() { flat.Copy(v.Credits[0]) }), 0)
	wantEqual(t, testing.AllocsPerRun(1000, func() { _, _ = deep.Measure(v, limit) }), 0)
	wantEqual(t, testing.AllocsPerRun(1000, func() { deep.Copy(v) }), 2) // one for each slice
}

func BenchmarkCopy(b *testing.B) {
	c, v := values.NewCopier[Song](), song()
	for b.Loop() {
		c.Copy(v)
	}
}

func BenchmarkMeasure(b *testing.B) {
	c, v := values.NewCopier[Song](), song()
	for b.Loop() {
		must(c.Measure(v, limit))
	}
}

// BenchmarkCopyByHand is the floor for BenchmarkCopy.
func BenchmarkCopyByHand(b *testing.B) {
	v := song()
	for b.Loop() {
		v.Tags, v.Credits = slices.Clone(v.Tags), slices.Clone(v.Credits)
	}
}
