// Package search finds a value in a response, however the handler has escaped or compressed it. It imports no
// package of cachewrap but field.
package search

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/url"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// Text is what is searched, in lower case.
type Text string

// NewText decodes body, and joins it with the lines of a header. ok is false, and the body is incomplete, for
// a coding that it does not know or a body that decodes to more than limit bytes.
func NewText(lines []string, body []byte, coding string, limit int) (t Text, ok bool) {
	plain, ok := decode(body, coding, limit)
	return Text(strings.ToLower(strings.Join(lines, "\n") + "\n" + string(plain))), ok
}

func decode(body []byte, coding string, limit int) (plain []byte, ok bool) {
	var reader io.Reader
	switch coding {
	case field.Identity:
		return body, true
	case "gzip":
		z, err := gzip.NewReader(bytes.NewReader(body))
		if err != nil {
			return nil, false
		}
		reader = z
	case "zstd":
		z, err := zstd.NewReader(bytes.NewReader(body), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return nil, false
		}
		defer z.Close()
		reader = z
	default:
		return nil, false
	}
	plain, err := io.ReadAll(io.LimitReader(reader, int64(limit)+1))
	return plain, err == nil && len(plain) <= limit
}

const (
	// maxWindow is the most that RFC 9659 lets the zstd coding ask of a decoder.
	maxWindow = 8 << 20
	// longWord is the length from which a word counts inside a longer one too.
	longWord = 6
	// maxWords bounds the work for a value that a client has chosen. Leaving words out only finds more.
	maxWords = 8
)

// Has reports whether the text may hold value. Escaping for URLs, HTML and JSON leaves ASCII letters and digits
// alone, so it looks for each run of those. A value that has none is looked for as it is, and as in a URL.
func (t Text) Has(value string) bool {
	words := strings.FieldsFunc(strings.ToLower(value), func(r rune) bool { return r > 'z' || !isWordByte(byte(r)) })
	if len(words) == 0 {
		return value != "" && slices.ContainsFunc([]string{value, url.QueryEscape(value), url.PathEscape(value)}, func(form string) bool {
			return strings.Contains(string(t), strings.ToLower(form))
		})
	}
	return !slices.ContainsFunc(words[:min(len(words), maxWords)], func(word string) bool { return !t.hasWord(word) })
}

func (t Text) hasWord(word string) bool {
	for from := 0; ; {
		i := strings.Index(string(t[from:]), word)
		if i < 0 {
			return false
		}
		start, end := from+i, from+i+len(word)
		if len(word) >= longWord || t.wordMayStart(start) && (end == len(t) || !isWordByte(t[end])) {
			return true
		}
		from = start + 1
	}
}

// wordMayStart allows for an escape just before i, such as %3d, %253d or \u003d.
func (t Text) wordMayStart(i int) bool {
	if i == 0 || !isWordByte(t[i-1]) {
		return true
	}
	before := string(t[:max(i-2, 0)])
	return slices.ContainsFunc([]string{"%", "%25", `\u00`, `\x`}, func(escape string) bool { return strings.HasSuffix(before, escape) })
}

func isWordByte(c byte) bool { return 'a' <= c && c <= 'z' || '0' <= c && c <= '9' }
