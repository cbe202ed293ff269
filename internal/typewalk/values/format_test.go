package values_test

import (
	"encoding/hex"
	"math/big"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

type stored struct {
	N       int `json:"n"`
	F       float32
	Raw     []byte
	Nothing *[]string
	Counts  map[string]uint16
	Times   []time.Time
	Big     *big.Int
	Addr    netip.Addr
	Next    *stored
}

// If this test has to change, values in Redis and in snapshots can no longer be read.
func TestStoredFormatIsUnchanged(t *testing.T) {
	at := time.Unix(1700000000, 5)
	v := stored{
		N: -200, F: 1.5, Raw: []byte{1}, Nothing: new([]string), Counts: map[string]uint16{"a": 300},
		Times: []time.Time{at.UTC(), at.In(time.FixedZone("X", 60)), at.In(must(time.LoadLocation("Asia/Tokyo")))},
		Big:   big.NewInt(258),
	}
	const golden = "99" + "d1ff38" + "ca3fc00000" + "c40101" + "91c0" + "81a161cd012c" +
		"93" + "92ce6553f10005" + "94ce6553f100053ca158" + "95ce6553f10005cd7e90a34a5354aa417369612f546f6b796f" +
		"c403020102" + "c2" + "c0"
	c := must(values.Msgpack[stored]())
	wantEqual(t, hex.EncodeToString(must(c.Append(nil, v))), golden)
	wantEqual(t, must(c.Decode(must(hex.DecodeString(golden)))), v)

	wantEqual(t, fingerprints[stored](), [3]uint64{0x54f199299a378978, 0x64d80d4efbe73435, 0xd0137ae5ea2b369a})
	wantEqual(t, fingerprints[*timestamppb.Timestamp](), [3]uint64{0x0419640671a0eeb4, 0x25865ff367bdd6ea, 0x12e9603a423d08c1})
	wantEqual(t, fingerprints[*structpb.Value](), [3]uint64{0x51a318c01c5b81a7, 0x1a4fdfd451f1b608, 0xe54511c00f7eeae7}) // a oneof, an enum, a map and recursion
}

func fingerprints[T any]() [3]uint64 {
	return [3]uint64{
		must(values.Msgpack[T]()).Fingerprint,
		must(values.JSON[T]()).Fingerprint,
		values.Custom[T]("custom", nil, nil).Fingerprint,
	}
}

func TestFingerprintChangesWithStructureAndCodec(t *testing.T) {
	seen := map[uint64]bool{}
	for i, prints := range [][3]uint64{
		fingerprints[struct{ A, B int }](),
		fingerprints[struct{ B, A int }](),
		fingerprints[struct{ A, C int }](),
		fingerprints[struct{ A, B, C int }](),
		fingerprints[struct{ A, B int64 }](),
		fingerprints[struct{ A, B *int }](),
		fingerprints[struct{ A, B [2]int }](),
		fingerprints[struct{ A, B [3]int }](),
		fingerprints[map[int][]struct{ A int }](),
		fingerprints[map[int][]struct{ B int }](),
		fingerprints[map[string][]struct{ B int }](),
		fingerprints[big.Int](),
		fingerprints[big.Rat](),
		fingerprints[*timestamppb.Timestamp](),
		fingerprints[*durationpb.Duration](),
		fingerprints[*descriptorpb.FileDescriptorSet](),
	} {
		for codec, fingerprint := range prints {
			if seen[fingerprint] {
				t.Errorf("type %d with codec %d repeats a fingerprint", i, codec)
			}
			seen[fingerprint] = true
		}
	}
	if values.Custom[int]("v1", nil, nil).Fingerprint == values.Custom[int]("v2", nil, nil).Fingerprint {
		t.Error("the codec's name does not count")
	}
}

func TestFingerprintIgnoresTheNamesOfPlainStructs(t *testing.T) {
	type tree struct{ Left, Right *tree }
	wantEqual(t, fingerprints[tree](), fingerprints[Node]())
}

func TestJSONTagsCountOnlyForJSON(t *testing.T) {
	plain, tagged := fingerprints[struct{ A int }](), fingerprints[struct {
		A int `json:"a"`
	}]()
	if plain[0] != tagged[0] || plain[1] == tagged[1] {
		t.Errorf("got %x and %x", plain, tagged)
	}
}

func TestCustomFingerprintSeesEveryKindOfField(t *testing.T) {
	type loop []loop
	type with[T any] = struct {
		Request *http.Request
		Loop    loop
		private T
	}
	_ = with[int]{private: 1}
	if values.Custom[with[int]]("c", nil, nil).Fingerprint == values.Custom[with[any]]("c", nil, nil).Fingerprint {
		t.Error("an unexported field does not count")
	}
}
