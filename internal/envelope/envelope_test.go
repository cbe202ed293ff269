package envelope_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/internal/envelope"
)

var header = envelope.Header{Fingerprint: 0x0102030405060708, Written: 9, TTL: 10, Grace: 11, Sliding: true}

func sealed(h envelope.Header, payload []byte) []byte {
	// Seal must not count on a zeroed buffer.
	data := append(bytes.Repeat([]byte{0xff}, envelope.HeaderSize), payload...)
	envelope.Seal(data, h, "song", "42")
	return data
}

func TestOpenReturnsWhatWasSealed(t *testing.T) {
	for _, want := range []envelope.Header{
		header,
		{TTL: 1},
		{Fingerprint: math.MaxUint64, Written: math.MinInt64, TTL: math.MaxInt64, Grace: math.MaxInt64, Failure: true},
	} {
		for _, payload := range [][]byte{nil, {0}, []byte("value")} {
			h, got, err := envelope.Open(sealed(want, payload), "song", "42")
			if err != nil || h != want || !bytes.Equal(got, payload) {
				t.Errorf("got %+v, %q, %v; want %+v, %q", h, got, err, want, payload)
			}
		}
	}
}

// Processes of different releases share envelopes, so a change here needs a new version byte.
func TestFormatIsStable(t *testing.T) {
	const want = "01" + "01" + "0102030405060708" + "0000000000000009" + "000000000000000a" + "000000000000000b" + "d79c3fa3" + "76"
	if got := hex.EncodeToString(sealed(header, []byte("v"))); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestEnvelopeOpensOnlyForItsOwnEntry(t *testing.T) {
	data := sealed(header, []byte("value"))
	for _, entry := range [][2]string{{"song", "43"}, {"sing", "42"}, {"song4", "2"}, {"42", "song"}, {"", ""}} {
		if _, _, err := envelope.Open(data, entry[0], entry[1]); !errors.Is(err, envelope.ErrChecksum) {
			t.Errorf("opening as %q gave %v; want ErrChecksum", entry, err)
		}
	}
}

func TestAnyFlippedBitOrChangeOfLengthIsNoticed(t *testing.T) {
	data := sealed(header, []byte("value"))
	damaged := [][]byte{append(slices.Clone(data), 0)}
	for i := range data {
		damaged = append(damaged, data[:i])
		for bit := range 8 {
			flipped := slices.Clone(data)
			flipped[i] ^= 1 << bit
			damaged = append(damaged, flipped)
		}
	}
	for _, d := range damaged {
		if h, payload, err := envelope.Open(d, "song", "42"); err == nil || h != (envelope.Header{}) || payload != nil {
			t.Errorf("%x gave %+v, %q, %v; want only an error", d, h, payload, err)
		}
	}
}

func TestUnknownFormatOrImpossibleHeaderIsRefused(t *testing.T) {
	newer, flagged := sealed(header, nil), sealed(header, nil)
	newer[0]++
	flagged[1] |= 0x80
	for name, data := range map[string][]byte{
		"newer version":  newer,
		"unknown flag":   flagged,
		"zero TTL":       sealed(envelope.Header{}, nil),
		"negative TTL":   sealed(envelope.Header{TTL: -1}, nil),
		"negative grace": sealed(envelope.Header{TTL: time.Second, Grace: -1}, nil),
	} {
		if _, _, err := envelope.Open(data, "song", "42"); !errors.Is(err, envelope.ErrFormat) {
			t.Errorf("%s gave %v; want ErrFormat", name, err)
		}
	}
}

// FuzzOpen checks that Open accepts nothing but what Seal would have written.
func FuzzOpen(f *testing.F) {
	f.Add([]byte{}, "", "")
	f.Add(sealed(header, nil), "song", "42")
	f.Add(sealed(envelope.Header{TTL: 1, Failure: true}, []byte("value")), "song", "42")
	f.Add(sealed(header, []byte("value")), "song", "43")
	f.Fuzz(func(t *testing.T, data []byte, family, id string) {
		h, payload, err := envelope.Open(data, family, id)
		if err != nil {
			if !errors.Is(err, envelope.ErrFormat) && !errors.Is(err, envelope.ErrChecksum) {
				t.Fatalf("the error %v is not one of the package's", err)
			}
			return
		}
		again := append(make([]byte, envelope.HeaderSize), payload...)
		envelope.Seal(again, h, family, id)
		if !bytes.Equal(again, data) || h.TTL <= 0 || h.Grace < 0 {
			t.Fatalf("%x opened as %+v, which seals as %x", data, h, again)
		}
	})
}
