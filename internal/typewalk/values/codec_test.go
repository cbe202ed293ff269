package values_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// moody fails or panics on some texts, and quotes them when it does.
type moody struct{ text string }

func (m moody) MarshalText() ([]byte, error) { return []byte(m.text), m.react("encode") }

func (m *moody) UnmarshalText(b []byte) error {
	m.text = string(b)
	return m.react("decode")
}

func (m moody) react(step string) error {
	switch m.text {
	case "secret: panic in " + step:
		panic(m.text)
	case "secret: error in " + step:
		return errors.New(m.text)
	}
	return nil
}

func moodyCodecs() map[string]values.Codec[moody] {
	return map[string]values.Codec[moody]{
		"msgpack": must(values.Msgpack[moody]()),
		"json":    must(values.JSON[moody]()),
		"custom": values.Custom("text", moody.MarshalText, func(b []byte) (m moody, err error) {
			err = m.UnmarshalText(b)
			return m, err
		}),
	}
}

func TestAppendKeepsWhatIsAlreadyThere(t *testing.T) {
	for name, c := range moodyCodecs() {
		t.Run(name, func(t *testing.T) {
			data := must(c.Append([]byte("head"), moody{"fine"}))
			wantEqual(t, string(data[:4]), "head")
			wantEqual(t, must(c.Decode(data[4:])), moody{"fine"})
		})
	}
}

func TestFailingMarshalersGiveErrorsWithoutValues(t *testing.T) {
	for name, c := range moodyCodecs() {
		for _, fault := range []string{"secret: panic in ", "secret: error in "} {
			out, encodeErr := c.Append([]byte("head"), moody{fault + "encode"})
			wantEqual(t, string(out), "head")

			data := must(c.Append(nil, moody{fault + "DECODE"}))
			v, decodeErr := c.Decode([]byte(strings.Replace(string(data), "DECODE", "decode", 1)))
			wantEqual(t, v, moody{})

			for _, err := range []error{encodeErr, decodeErr} {
				if err == nil || strings.Contains(err.Error(), "secret") {
					t.Errorf("%s: got %v", name, err)
				}
			}
		}
	}
}

func TestCustomCodecOwnsTheBytesItIsGiven(t *testing.T) {
	same := func(b []byte) ([]byte, error) { return b, nil }
	wantEqual(t, through(t, values.Custom("raw", same, same), []byte("abc")), []byte("abc"))
}
