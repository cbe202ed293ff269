package values_test

import (
	"bytes"
	"math/big"
	"math/rand"
	"net/netip"
	"reflect"
	"testing"
	"testing/quick"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// mixed has every kind that testing/quick can generate, and every slice layout that Copy knows.
type mixed struct {
	Bool    bool
	Int     int
	Int8    int8
	Int16   []int16
	Int64   []int64
	Uint32  uint32
	Uintptr uintptr
	Float   float32
	Complex complex128
	Small   complex64
	Bytes   []byte
	Triples [][3]byte
	Strings []string
	Array   [2]*Credit
	Twice   **string
	Ptrs    []*uint64
	Credits []Credit
	Names   map[string]string
	Nested  map[Credit]map[int32][]uint16
}

// forEachMixed passes two equal values that share nothing.
func forEachMixed(t *testing.T, check func(v, twin mixed)) {
	for seed := int64(0); seed < 200 && !t.Failed(); seed++ {
		generate := func() mixed {
			v, _ := quick.Value(reflect.TypeFor[mixed](), rand.New(rand.NewSource(seed)))
			return v.Interface().(mixed)
		}
		if check(generate(), generate()); t.Failed() {
			t.Logf("seed %d", seed)
		}
	}
}

// wipe zeroes everything that v reaches.
func wipe(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		wipe(v.Elem())
	case reflect.Slice, reflect.Array:
		for _, elem := range v.Seq2() {
			wipe(elem)
		}
	case reflect.Map:
		for _, elem := range v.Seq2() {
			wipe(elem)
		}
		v.Clear()
	case reflect.Struct:
		for _, field := range v.Fields() {
			wipe(field)
		}
	}
	if v.CanSet() {
		v.SetZero()
	}
}

func TestRandomValuesAreCopiedInFull(t *testing.T) {
	c := values.NewCopier[mixed]()
	forEachMixed(t, func(v, twin mixed) {
		copied := c.Copy(v)
		wipe(reflect.ValueOf(&v))
		wantEqual(t, copied, twin)
	})
}

func TestRandomValuesSurviveMsgpack(t *testing.T) {
	c := must(values.Msgpack[mixed]())
	forEachMixed(t, func(v, twin mixed) {
		wantEqual(t, through(t, c, v), twin)
	})
}

func FuzzDecode(f *testing.F) {
	type target struct {
		Mixed   *mixed
		Song    Song
		Times   []time.Time
		Big     *big.Int
		Addr    netip.Addr
		Tree    *Node
		Message *structpb.Value
	}
	c := must(values.Msgpack[target]())
	at := time.Unix(1700000000, 0)
	for _, seed := range []target{
		{},
		{Mixed: &mixed{Bytes: []byte{1}, Nested: map[Credit]map[int32][]uint16{{}: {1: {2}}}}, Song: song()},
		{Times: []time.Time{at, at.UTC(), at.In(time.FixedZone("X", 1))}},
		{Big: huge(), Addr: netip.IPv6Loopback(), Tree: chain(4), Message: nestedMessage(2)},
	} {
		f.Add(must(c.Append(nil, seed)))
	}
	f.Add([]byte("\x97\xc0\x97\x00\x00\xdb\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		before := bytes.Clone(data)
		v, err := c.Decode(data)
		if !bytes.Equal(data, before) {
			t.Error("the input changed")
		}
		if err != nil {
			wantEqual(t, v, target{})
			return
		}
		through(t, c, copyOf(v))
	})
}
