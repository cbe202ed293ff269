package keys_test

import (
	"context"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/keys"
)

func allocatesNothing[A, R any](t *testing.T, key keys.Key[A, R], a A) {
	t.Helper()
	appendID, buf := spec(key).AppendID, make([]byte, 0, 1024)
	if n := testing.AllocsPerRun(100, func() { _, _ = appendID(context.Background(), buf, a) }); n != 0 {
		t.Errorf("keying a %T allocates %v times", a, n)
	}
}

func TestPlainArgumentsAreKeyedWithoutAllocating(t *testing.T) {
	type rich struct {
		ID    uuid
		At    time.Time
		Page  *Page
		Tags  []string
		Data  []byte
		Score float64
		From  netip.Addr
	}
	q := PagesQuery{-123456789012, Page{1, 20}, "a b"}
	allocatesNothing(t, pagesKey, q)
	allocatesNothing(t, keys.Exact[*PagesQuery, int]("k"), &q)
	allocatesNothing(t, keys.Exact[string, int]("k"), strings.Repeat("x", 500))
	allocatesNothing(t, keys.Exact[rich, int]("k"), rich{
		At: time.Now(), Page: &Page{}, Tags: []string{"a"}, Data: []byte{1}, Score: 0.5, From: netip.IPv6Loopback(),
	})
	allocatesNothing(t, keys.Via(pagesKey, func(context.Context, int) (PagesQuery, error) { return q, nil }), 1)
}

// The argument stays on a stack that moves while the encoder recurses.
func TestArgumentSurvivesStackGrowth(t *testing.T) {
	type deep struct {
		List *node
		Last string
	}
	arg := deep{Last: "end"}
	for range 99 {
		arg.List = &node{Left: arg.List}
	}
	key := keys.Indexed[deep, int]("k")
	done := make(chan string)
	go func() {
		got, _ := tryID(key, arg)
		done <- got
	}()
	equal(t, strings.HasSuffix(<-done, ":end"), true)
}

func BenchmarkAppendID(b *testing.B) {
	appendID, buf := spec(pagesKey).AppendID, make([]byte, 0, 256)
	q := PagesQuery{123456, Page{3, 20}, "he"}
	ctx := b.Context()
	b.ReportAllocs()
	for b.Loop() {
		_, _ = appendID(ctx, buf, q)
	}
}
