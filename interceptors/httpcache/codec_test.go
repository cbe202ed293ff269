package httpcache

import (
	"encoding/hex"
	"reflect"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

func sample() Responses {
	return Responses{[]*response{{
		status: 200, fields: []headerField{{"A", []string{"b", "c"}, true}, {name: "D"}}, body: []byte("body"),
		stamp: "s", vary: []string{"V"}, selector: field.Selector{1}, born: time.Unix(1, 2),
		lifetime: 3, staleWhileRevalidate: 4, staleIfError: 5, retainedUntil: time.Unix(0, 7), neverStale: true, sharedWith: sharing(session),
		etag: "e", lastModified: "m", ownETag: true, modified: time.Unix(6, 0),
	}}}
}

// A change that fails this test needs a new codecName.
func TestStoredFormIsFixed(t *testing.T) {
	const want = "029003060484a8d6b90706080a0e0c0265026d02730202564001000000000000000000000000000000000000000000000000000000000000000402410204026202630244000008626f6479"
	data, err := marshal(sample())
	if got := hex.EncodeToString(data); err != nil || got != want {
		t.Errorf("got %s, %v", got, err)
	}
	if back, err := unmarshal(data); err != nil || !reflect.DeepEqual(back, sample()) {
		t.Errorf("it came back as %+v, %v", back, err)
	}
	for n := range data {
		if _, err := unmarshal(data[:n]); err == nil {
			t.Errorf("the first %d bytes were accepted", n)
		}
	}
}

// The fingerprint covers the fields of response. With another one, versions that share a backend get no hits from each other.
func TestFingerprintIsFixed(t *testing.T) {
	if got := values.Custom(codecName, marshal, unmarshal).Fingerprint; got != 0x58f22efa7781158b {
		t.Errorf("got %#x", got)
	}
}

func FuzzUnmarshal(f *testing.F) {
	data, _ := marshal(sample())
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		rs, err := unmarshal(data)
		if err != nil {
			return
		}
		data, _ = marshal(rs)
		if again, err := unmarshal(data); err != nil || !reflect.DeepEqual(again, rs) {
			t.Errorf("%+v came back as %+v, %v", rs, again, err)
		}
	})
}
