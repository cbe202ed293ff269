package values_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/gofeaturespb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"google.golang.org/protobuf/types/known/typepb"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// wantFootprint compares Footprint with the heap that is freed when 512 KiB of values from build is dropped.
func wantFootprint[T any](t *testing.T, origin string, build func() T) {
	t.Helper()
	c, first := values.NewCopier[T](), build()
	must(c.Measure(first, limit))
	kept := make([]T, max(512<<10/max(c.Footprint(first), 64), 8))
	counted := 0
	for i := range kept {
		kept[i] = build()
		counted += c.Footprint(kept[i])
	}
	with := liveHeap()
	clear(kept)
	n := float64(len(kept))
	got, want := float64(counted)/n, (with-liveHeap())/n
	runtime.KeepAlive(kept)
	runtime.KeepAlive(build)
	runtime.KeepAlive(c)
	t.Logf("%s: %.0f bytes for %.0f, or %.2f times", origin, got, want, got/want)
	// Which tiny objects share a block depends on what else was allocated, and on the order of a map.
	if got < 0.92*want-2 || got > 1.1*want+16 {
		t.Errorf("%s: Footprint is %.0f bytes, and the heap holds %.0f", origin, got, want)
	}
}

// footprintTest checks the values of build as they are, as copies, and from each codec that takes them.
func footprintTest[T any](build func() T) func(*testing.T) {
	return func(t *testing.T) {
		wantFootprint(t, "loaded", build)
		copier := values.NewCompactingCopier[T]()
		wantFootprint(t, "copied", func() T { return copier.Copy(build()) })
		for name, compile := range map[string]func() (values.Codec[T], error){"msgpack": values.Msgpack[T], "JSON": values.JSON[T]} {
			codec, err := compile()
			if err != nil {
				continue
			}
			if data, err := codec.Append(nil, build()); err == nil {
				// Each value has its own input, so that one which points into it is seen to hold more.
				wantFootprint(t, name, func() T { return must(codec.Decode(bytes.Clone(data))) })
			}
		}
	}
}

// text returns a string of n bytes on the heap.
func text(n int) string { return string(bytes.Repeat([]byte("x"), n)) }

func word(i int) string { return fmt.Sprintf("%s%d", "abcdefghijklmnopqrst"[:2+i*7%18], i) }

func sliceOf[E any](n int, elem func(int) E) func() []E {
	return func() (s []E) {
		for i := range n {
			s = append(s, elem(i))
		}
		return s
	}
}

func mapOf[K comparable, E any](n int, key func(int) K, elem func(int) E) func() map[K]E {
	return func() map[K]E {
		m := map[K]E{}
		for i := range n {
			m[key(i)] = elem(i)
		}
		return m
	}
}

func number(i int) int64 { return int64(i) }

func ownSong(i int) Song {
	return Song{
		ID: int64(i), Title: text(40), Album: text(22),
		Tags: sliceOf(3, word)(), Credits: []Credit{{word(i), 1}, {word(i + 1), 2}},
	}
}

type optional struct {
	ID    *int64
	Score *float32
	Live  *bool
	Name  *string
	Next  *optional
}

// alone keeps the compiler from making one object of several small ones.
//
//go:noinline
func alone[T any](v T) *T { return &v }

func ownOptional(i int) optional {
	return optional{alone(int64(i)), alone(float32(1)), alone(true), new(word(i)), &optional{Name: new(word(i + 1))}}
}

func ownDocument() (doc map[string]any) {
	const source = `{"id": 1234.5, "name": "Kind of Blue, the legacy edition", "live": false, "none": null, "zero": 0,
		"tags": ["jazz", "modal", 7.5], "tracks": [{"title": "So What", "seconds": 562}, {"title": "Blue in Green"}]}`
	if err := json.Unmarshal([]byte(source), &doc); err != nil {
		panic(err)
	}
	return doc
}

func ownHeader() http.Header {
	h := http.Header{}
	for i := range 12 {
		h[word(i)] = []string{text(8 + 5*i)}
	}
	return h
}

func timesIn(zone func() *time.Location) func() []time.Time {
	return sliceOf(4, func(i int) time.Time { return time.Unix(1_700_000_000+int64(i), 0).In(zone()) })
}

// ownFile is a message with many small optional fields.
func ownFile() *descriptorpb.FileDescriptorProto {
	file := new(descriptorpb.FileDescriptorProto)
	return decodeInto(file, protodesc.ToFileDescriptorProto(typepb.File_google_protobuf_type_proto))
}

func decodeInto[M proto.Message](dst M, src proto.Message) M {
	if err := proto.Unmarshal(must(proto.Marshal(src)), dst); err != nil {
		panic(err)
	}
	return dst
}

func ownRecords() *typepb.Type {
	return &typepb.Type{Name: text(20), Oneofs: sliceOf(5, word)(), Fields: sliceOf(30, func(i int) *typepb.Field {
		return &typepb.Field{Number: int32(i), Name: word(i), JsonName: word(i), Packed: true}
	})()}
}

func TestFootprintIsTheLiveHeap(t *testing.T) {
	paris := must(time.LoadLocation("Europe/Paris"))
	for name, test := range map[string]func(*testing.T){
		"short string": footprintTest(func() string { return text(5) }),
		"string":       footprintTest(func() string { return text(1025) }),
		"pages":        footprintTest(func() []byte { return make([]byte, 33_000) }),
		"spare room":   footprintTest(func() []int32 { return make([]int32, 10, 500) }),
		"header word":  footprintTest(func() []*int { return make([]*int, 128) }),
		"words":        footprintTest(sliceOf(50, word)),
		"song":         footprintTest(func() *Song { return new(ownSong(1)) }),
		"songs":        footprintTest(sliceOf(100, ownSong)),
		"array":        footprintTest(func() [3]string { return [3]string{text(20), text(100), text(300)} }),
		"optional":     footprintTest(sliceOf(10, ownOptional)),
		"big number":   footprintTest(func() *big.Int { return new(big.Int).Lsh(big.NewInt(3), 5000) }),
		"raw JSON":     footprintTest(func() []json.RawMessage { return []json.RawMessage{[]byte(`"` + text(200) + `"`)} }),

		"empty map":      footprintTest(mapOf(0, word, word)),
		"map of words":   footprintTest(mapOf(40, word, word)),
		"map of songs":   footprintTest(mapOf(20, number, ownSong)),
		"set":            footprintTest(mapOf(100, number, func(int) struct{} { return struct{}{} })),
		"small slots":    footprintTest(mapOf(100, func(i int) int16 { return int16(i) }, func(int) bool { return true })),
		"large elements": footprintTest(mapOf(20, number, func(int) (a [25]int64) { return a })),
		"http.Header":    footprintTest(ownHeader),

		"document": footprintTest(ownDocument),
		"boxed": footprintTest(sliceOf(60, func(i int) any {
			return []any{i, i << 20, word(i), ownSong(i), new(ownSong(i)), struct{ P *string }{new(text(64))}}[i%6]
		})),
		"boxed small numbers": footprintTest(sliceOf(128, func(i int) any { return i })),

		"UTC":          footprintTest(timesIn(func() *time.Location { return time.UTC })),
		"whole hours":  footprintTest(timesIn(func() *time.Location { return time.FixedZone("", 7200) })),
		"fixed zones":  footprintTest(timesIn(func() *time.Location { return time.FixedZone("", 19_800) })),
		"a named zone": footprintTest(timesIn(func() *time.Location { return paris })),

		"small message":  footprintTest(timestamppb.Now),
		"records":        footprintTest(ownRecords),
		"small fields":   footprintTest(ownFile),
		"maps and oneof": footprintTest(func() *structpb.Struct { return must(structpb.NewStruct(ownDocument())) }),
		"repeated numbers": footprintTest(func() *descriptorpb.SourceCodeInfo_Location {
			return &descriptorpb.SourceCodeInfo_Location{Path: sliceOf(300, func(i int) int32 { return int32(i) })()}
		}),
		"unknown fields": footprintTest(func() *timestamppb.Timestamp {
			m := timestamppb.Now()
			m.ProtoReflect().SetUnknown(protowire.AppendString(protowire.AppendTag(nil, 9, protowire.BytesType), text(300)))
			return m
		}),
		"extension": footprintTest(func() *descriptorpb.FeatureSet {
			m := new(descriptorpb.FeatureSet)
			proto.SetExtension(m, gofeaturespb.E_Go, &gofeaturespb.GoFeatures{LegacyUnmarshalJsonEnum: new(true)})
			return m
		}),
		"dynamic records": footprintTest(func() proto.Message { return dynamic(ownRecords()) }),
		"dynamic maps":    footprintTest(func() proto.Message { return dynamic(must(structpb.NewStruct(ownDocument()))) }),
	} {
		t.Run(name, test)
	}
}

func dynamic(m proto.Message) proto.Message {
	return decodeInto(dynamicpb.NewMessage(m.ProtoReflect().Descriptor()), m)
}

func TestFootprintFollowsTheGrowthOfAMap(t *testing.T) {
	for _, n := range []int{1, 8, 9, 14, 15, 448, 449, 896, 900, 1500, 2000, 5000, 20_000} {
		build, copier := mapOf(n, number, number), values.NewCompactingCopier[map[int64]int64]()
		wantFootprint(t, fmt.Sprint("grown to ", n), build)
		source := build()
		wantFootprint(t, fmt.Sprint("made for ", n), func() map[int64]int64 { return copier.Copy(source) })
	}
	// About four in ten of these 64 tables split.
	wantFootprint(t, "nearly full", mapOf(64*890, number, number))
}

func TestAllocatedIsWhatTheAllocatorTakes(t *testing.T) {
	// A slice grows to fill its size class, less the header if the object has one.
	const word = strconv.IntSize / 8
	for words := 1; words*word < 80_000; {
		room := cap(slices.Grow([]*int(nil), words)) * word
		want := cap(slices.Grow([]byte(nil), room))
		if least, most := values.Allocated(words*word), values.Allocated(room); least != want || most != want {
			t.Errorf("%d bytes take %d and %d bytes take %d, want %d", words*word, least, room, most, want)
		}
		words = room/word + 1
	}
}

type loopError struct{ cause *loopError }

func (*loopError) Error() string { return "loop" }

// handWritten is a message with a Go field that protobuf does not know of.
type handWritten struct {
	inner *timestamppb.Timestamp
	loop  *Node
}

func (m *handWritten) ProtoReflect() protoreflect.Message { return m.inner.ProtoReflect() }

func TestFootprintEndsOnWhatMeasureAccepts(t *testing.T) {
	loop := new(loopError)
	loop.cause = loop
	var behindAtomic atomic.Pointer[Node]
	behindAtomic.Store(chain(3))
	c := values.NewCopier[any]()
	for name, tc := range map[string]struct {
		value       any
		least, most int
	}{
		"a cyclic error":            {loop, 0, 0},
		"a wrapped one":             {errors.Join(loop), 0, 0},
		"a cycle beyond the length": {[]*Node{nil, ring()}[:1], 16, 40},
		"a cycle beside a message":  {&handWritten{timestamppb.Now(), ring()}, 8, 1000},
		"a nil message":             {(*structpb.Value)(nil), 0, 0},
		"a nil in a oneof":          {&structpb.Value{Kind: (*structpb.Value_ListValue)(nil)}, 32, 64},
		"many empty elements":       {make([]struct{}, 1<<20), 8, 24},
		"a long chain":              {chain(900), 900 * 8, 900 * 16},
		"a deep message":            {nestedMessage(300), 300 * 200, 300 * 500},
		"an atomic pointer":         {&behindAtomic, 28, 56},
	} {
		must(c.Measure(tc.value, limit))
		if got := c.Footprint(tc.value); got < tc.least || got > tc.most {
			t.Errorf("%s: %d bytes, want %d to %d", name, got, tc.least, tc.most)
		}
	}
}

func TestFootprintCountsASharedZoneOnce(t *testing.T) {
	c, zone := values.NewCopier[[2]time.Time](), time.FixedZone("IST", 19_800)
	at := time.Unix(0, 0).In(zone)
	if one, two := c.Footprint([2]time.Time{at}), c.Footprint([2]time.Time{at, at}); one == 0 || two != one {
		t.Errorf("%d bytes for one time, and %d for two", one, two)
	}
}

func commonValues() map[string]any {
	return map[string]any{
		"song": ownSong(1), "songs": sliceOf(100, ownSong)(), "header": ownHeader(), "document": ownDocument(),
		"times":   timesIn(func() *time.Location { return time.FixedZone("IST", 19_800) })(),
		"records": ownRecords(), "struct": must(structpb.NewStruct(ownDocument())),
	}
}

func TestFootprintDoesNotAllocate(t *testing.T) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes pools drop what they are given")
	}
	for name, v := range commonValues() {
		_, clones := v.(http.Header) // so it is measured first
		c := values.NewCopier[any]()
		if got := testing.AllocsPerRun(100, func() { c.Footprint(v) }); got != 0 && !clones {
			t.Errorf("%s: %v allocations", name, got)
		}
	}
}

func BenchmarkFootprint(b *testing.B) {
	c := values.NewCopier[any]()
	for name, v := range commonValues() {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				c.Footprint(v)
			}
		})
	}
}
