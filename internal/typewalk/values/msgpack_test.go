package values_test

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"errors"
	"math"
	"math/big"
	"net/netip"
	"net/url"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

func survives[T any](t *testing.T, vs ...T) {
	t.Helper()
	for _, v := range vs {
		wantEqual(t, viaMsgpack(t, v), v)
	}
}

func TestMsgpackKeepsNilAndEmptyApart(t *testing.T) {
	survives(t, nil, []byte{}, []byte{0})
	survives(t, nil, []string{}, []string{""})
	survives(t, nil, map[string]struct{}{}, map[string]struct{}{"": {}})
	survives(t, nil, new(*int), new(new(0)))
	survives(t, nil, new([]int), &[]int{})
	survives(t, nil, new(big.Int))
	survives(t, nil, new(time.Time))
	survives(t, nil, &struct{}{})
}

func TestMsgpackKeepsExtremeScalars(t *testing.T) {
	survives[int64](t, math.MinInt64, -1, math.MaxInt64)
	survives[uint64](t, 0, math.MaxUint64)
	survives(t, "\xff\x00")
	survives(t, complex(1, math.Inf(-1)))
	for _, f := range []float64{math.NaN(), math.Copysign(0, -1)} {
		wantEqual(t, math.Float64bits(viaMsgpack(t, f)), math.Float64bits(f))
		wantEqual(t, math.Float32bits(viaMsgpack(t, float32(f))), math.Float32bits(float32(f)))
	}
}

func TestMsgpackKeepsStandardTypes(t *testing.T) {
	survives(t, sql.NullString{}, sql.NullString{Valid: true})
	survives(t, sql.Null[time.Time]{V: time.Unix(5, 6).UTC(), Valid: true})
	survives(t, huge(), big.NewInt(0))
	survives(t, big.NewRat(-1, 3))
	survives(t, netip.Addr{}, netip.MustParseAddr("::ffff:192.0.2.1"), netip.MustParseAddr("fe80::1%eth0"))
	survives(t, netip.Prefix{}, netip.MustParsePrefix("192.0.2.1/24"))
	survives(t, nil, json.RawMessage(` { "a" : 1 `))
	survives(t, &url.URL{}, must(url.Parse("https://u:p@example.com/a%2Fb?q=1#f")))

	f := new(big.Float).SetPrec(200).SetFloat64(0.1)
	if back := viaMsgpack(t, f); back.Cmp(f) != 0 || back.Prec() != 200 {
		t.Errorf("got %v with precision %d", back, back.Prec())
	}
}

func TestMsgpackKeepsFieldsBesideEmbeddedOnes(t *testing.T) {
	type base struct{ ID int }
	type extra struct{ Note string }
	type event struct {
		time.Time
		*big.Int
		base
		*extra
		_    int
		_    [0]func()
		Name string
	}
	survives(t, event{Time: time.Unix(1, 2).UTC(), Int: huge(), base: base{1}, extra: &extra{"n"}, Name: "x"})
}

func TestMsgpackKeepsZones(t *testing.T) {
	type date time.Time
	at := time.Unix(1720000000, 999999999)
	survives(t, time.Time{}, at, at.UTC(), time.Date(-5000, 1, 1, 0, 0, 0, 0, time.UTC),
		at.In(time.FixedZone("", -1)), at.In(time.FixedZone("CET", 7200)), at.In(time.FixedZone("UTC", 0)),
		at.In(must(time.LoadLocation("Asia/Kolkata"))), at.In(must(time.LoadLocation("Etc/GMT+5"))))
	survives(t, date(at))

	back := viaMsgpack(t, at.In(must(time.LoadLocation("America/New_York"))))
	wantEqual(t, back.Format("MST ")+back.AddDate(0, 6, 0).Format("MST"), "EDT EST")

	now := time.Now()
	wantEqual(t, viaMsgpack(t, now), now.Round(0))
}

func TestOffsetWinsWhereThisMachinesZoneDisagrees(t *testing.T) {
	c := must(values.Msgpack[time.Time]())
	for _, name := range []string{"Local", "Europe/Paris", "No/Where", strings.Repeat("x", 500)} {
		back := must(c.Decode(must(msgpack.Marshal([]any{100, 0, 1234, "ABC", name}))))
		wantEqual(t, back, time.Unix(100, 0).In(time.FixedZone("ABC", 1234)))
	}
}

func TestMessagesUseTheirOwnEncoding(t *testing.T) {
	type reply struct {
		Nil, Empty, Oneof *structpb.Value
		Partial           *descriptorpb.UninterpretedOption_NamePart
	}
	v := reply{nil, new(structpb.Value), nestedMessage(3), &descriptorpb.UninterpretedOption_NamePart{NamePart: new("a")}}
	back := viaMsgpack(t, v)
	if back.Nil != nil || back.Empty == nil || !proto.Equal(back.Oneof, v.Oneof) || !proto.Equal(back.Partial, v.Partial) {
		t.Errorf("got %v", back)
	}
	for _, m := range []*structpb.Value{nil, v.Empty, nestedMessage(values.MaxDepth / 3)} {
		if !proto.Equal(viaMsgpack(t, m), m) || !proto.Equal(through(t, must(values.JSON[*structpb.Value]()), m), m) {
			t.Error("a message changed")
		}
	}
}

// rawBytes keeps the slice that it is handed.
type rawBytes struct{ b []byte }

func (r rawBytes) MarshalMsgpack() ([]byte, error)  { return r.b, nil }
func (r *rawBytes) UnmarshalMsgpack(b []byte) error { r.b = b; return nil }

type streamed struct{ n int }

func (s streamed) EncodeMsgpack(e *msgpack.Encoder) error  { return e.Encode(s.n) }
func (s *streamed) DecodeMsgpack(d *msgpack.Decoder) error { return d.Decode(&s.n) }

// lossy has a marshaler that its fields make needless.
type lossy struct{ A, B string }

func (l lossy) MarshalText() ([]byte, error)  { return []byte(l.A), nil }
func (l *lossy) UnmarshalText(b []byte) error { l.A = string(b); return nil }

// recursive turns out to need its marshaler only after the walk has come back to it.
type recursive struct {
	Next []recursive
	name string
}

func (r recursive) MarshalText() ([]byte, error)  { return []byte(r.name), nil }
func (r *recursive) UnmarshalText(b []byte) error { r.name = string(b); return nil }

func TestMarshalersAreTheFallback(t *testing.T) {
	survives(t, rawBytes{}, rawBytes{[]byte{1, 2}})
	survives(t, streamed{7})
	survives(t, lossy{"a", "b"})
	survives(t, struct {
		One  recursive
		Many []recursive
	}{recursive{name: "a"}, []recursive{{name: "b"}}})
}

func wantRefusal(t *testing.T, err error, start string) {
	t.Helper()
	if err == nil || !strings.HasPrefix(err.Error(), start) || !strings.HasSuffix(err.Error(), "or pass decorate.Codec") {
		t.Errorf("got %v, want %q and the way out", err, start)
	}
}

func TestMsgpackRefusesWhatWouldBeLost(t *testing.T) {
	type Song struct{ price int }
	type Album struct{ Songs map[int][]*Song }
	type Stamped struct {
		time.Time
		note string
	}
	type Tagged struct {
		Secret string `msgpack:"-"`
	}
	_, _ = Song{price: 1}, Stamped{note: ""}
	wantEqual(t, errorOf(values.Msgpack[[]Song]()).Error(),
		"Song.price is unexported and would be lost in Redis; export it, or pass decorate.Codec")
	wantRefusal(t, errorOf(values.Msgpack[Album]()), "Album.Songs.price is unexported")
	wantRefusal(t, errorOf(values.Msgpack[Stamped]()), "Stamped.note is unexported")
	wantRefusal(t, errorOf(values.Msgpack[Tagged]()), `Tagged.Secret is tagged msgpack:"-"`)
	wantRefusal(t, errorOf(values.Msgpack[map[any]int]()), "the result holds an interface")
	wantRefusal(t, errorOf(values.Msgpack[struct{ Err error }]()), "result.Err holds an interface (error)")
	wantRefusal(t, errorOf(values.Msgpack[struct{ F func() }]()), "result.F holds a func()")
	wantRefusal(t, errorOf(values.Msgpack[chan int]()), "the result holds a chan int")
	wantRefusal(t, errorOf(values.Msgpack[*dynamicpb.Message]()), "the result holds a protobuf message")
}

func rejects[T any](t *testing.T, inputs ...string) {
	t.Helper()
	c := must(values.Msgpack[T]())
	for _, input := range inputs {
		v, err := c.Decode([]byte(input))
		if err == nil {
			t.Errorf("%x was accepted as a %T", input, v)
		}
		wantEqual(t, v, *new(T))
	}
}

func TestMsgpackRejectsDataOfOtherTypes(t *testing.T) {
	rejects[int8](t, "", "\xc0", "\xcd\x01\x2c", "\xcc\x80", "\x01\x01", "\xa1a")
	rejects[int64](t, "\xcf\xff\xff\xff\xff\xff\xff\xff\xff")
	rejects[uint64](t, "\xff", "\xd0\x80")
	rejects[bool](t, "\xc0", "\x01")
	rejects[float64](t, "\xc0", "\x01")
	rejects[string](t, "\xc0", "\xa2a", "\xc4\x00")
	rejects[[2]byte](t, "\xc4\x01a")
	rejects[Credit](t, "\xc0", "\x91\xa1a", "\x93\xa1a\x01\x01", "\x92\xa1a\xc3")
	rejects[map[int]int](t, "\x82\x01\x01\x01\x02", "\xd4\x01\x80")
	rejects[time.Time](t, "\x93\x00\x00\x00", "\x92\x00\xce\x3b\x9a\xca\x00")
	rejects[*structpb.Value](t, "\xc4\x01\xff")

	whole := must(must(values.Msgpack[Song]()).Append(nil, song()))
	for n := range whole {
		rejects[Song](t, string(whole[:n]))
	}
}

func TestDeclaredLengthsCannotForceBigAllocations(t *testing.T) {
	type nested []nested
	padding := strings.Repeat("\xc1", 1<<16)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	rejects[[]byte](t, "\xc6\x10\x00\x00\x00")
	rejects[string](t, "\xdb\xff\xff\xff\xff")
	rejects[[]int64](t, "\xdd\x7f\xff\xff\xff")
	rejects[map[int]int](t, "\xdf\x10\x00\x00\x00")
	rejects[[][1 << 16]byte](t, "\xdc\xff\xff"+padding)
	rejects[nested](t, strings.Repeat("\xdc\xff\xff", 900)+padding)
	runtime.ReadMemStats(&after)
	if n := after.TotalAlloc - before.TotalAlloc; n > 16<<20 {
		t.Errorf("allocated %d bytes", n)
	}
}

func TestSliceOfWideElementsOutgrowsItsReservation(t *testing.T) {
	type wide struct{ A, B, C big.Float }
	type sealed struct{ W [4]wide }
	survives(t, make([]sealed, 1000))
	survives(t, make([]big.Rat, 1000))
}

func TestDepthIsLimitedInBothDirections(t *testing.T) {
	survives(t, chain(values.MaxDepth))
	c := must(values.Msgpack[*Node]())
	for _, err := range []error{
		errorOf(c.Append(nil, ring())),
		errorOf(c.Append(nil, chain(values.MaxDepth+1))),
		errorOf(c.Decode(bytes.Repeat([]byte{0x92}, 1<<20))),
		errorOf(must(values.Msgpack[*structpb.Value]()).Append(nil, messageRing())),
		errorOf(must(values.JSON[*Node]()).Append(nil, ring())),
	} {
		if !errors.Is(err, values.ErrTooDeep) {
			t.Errorf("got %v", err)
		}
	}
}

func BenchmarkMsgpackAppend(b *testing.B) {
	c, v, buf := must(values.Msgpack[Song]()), song(), make([]byte, 0, 256)
	for b.Loop() {
		must(c.Append(buf, v))
	}
}

func BenchmarkMsgpackDecode(b *testing.B) {
	c := must(values.Msgpack[Song]())
	data := must(c.Append(nil, song()))
	for b.Loop() {
		must(c.Decode(data))
	}
}
