package search_test

import (
	"bytes"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/search"
)

func TestHas(t *testing.T) {
	for _, tc := range []struct {
		body, value string
		found       bool
	}{
		{"id=ab1&", "ab1", true}, {"id%3Dab1", "ab1", true}, {"id%253Dab1", "ab1", true}, {`id\u003dab1`, "ab1", true},
		{"grab1", "ab1", false}, {"ab12", "ab1", false}, {"user4F9A1C77x", "4f9a1c77", true},
		{"a&#43;b", "a+b", true}, {"spring", "spring_sale", false}, {"%D0%AF", "Я", true}, {"я", "Я", true}, {"body", "", false},
	} {
		text, ok := search.NewText(nil, []byte(tc.body), "identity", 100)
		if found := text.Has(tc.value); !ok || found != tc.found {
			t.Errorf("%q in %q: got %v, %v", tc.value, tc.body, found, ok)
		}
	}
}

func TestCompressedBodyIsSearchedUpToALimit(t *testing.T) {
	plain := bytes.Repeat([]byte("secret "), 100)
	body := zstd.EncodeTo(nil, plain)
	if text, ok := search.NewText(nil, body, "zstd", len(plain)); !ok || !text.Has("secret") {
		t.Errorf("got %q, %v", text, ok)
	}
	for coding, limit := range map[string]int{"zstd": len(plain) - 1, "gzip": len(plain), "br": len(plain)} {
		if text, ok := search.NewText([]string{"line"}, body, coding, limit); ok || !text.Has("line") {
			t.Errorf("%s: got %q, %v", coding, text, ok)
		}
	}
}
