package keys_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type Page struct{ Number, Size int }

type PagesQuery struct {
	ArtistID int64
	Page     Page
	Locale   string
}

var (
	artist = keys.Part[int64]("ArtistID")
	locale = keys.Matchable[string]("Locale")
	page   = keys.Matchable[Page]("Page")

	pagesKey = keys.Partitioned[PagesQuery, []string]("artist-pages", artist, locale, page)
)

// spec also pins that A and R are inferred from every key type.
func spec[A, R any](key keys.Key[A, R]) *keyspec.Key[A, R] { return keyspec.Of[A, R](key) }

func tryID[A, R any](key keys.Key[A, R], a A) (string, error) {
	id, err := spec(key).AppendID(context.Background(), make([]byte, 0, 256), a)
	return string(id), err
}

func id[A, R any](t *testing.T, key keys.Key[A, R], a A) string {
	t.Helper()
	id, err := tryID(key, a)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

// text returns the ID of a under an exact key.
func text[A any](t *testing.T, a A) string {
	t.Helper()
	return id(t, keys.Exact[A, int]("k"), a)
}

func textError[A any](a A) error {
	_, err := tryID(keys.Exact[A, int]("k"), a)
	return err
}

func target(ref keys.Ref) keyspec.Target { return keyspec.Ref(ref).Target() }

// covers reports whether invalidating ref, of the entry's family, would remove the entry.
func covers(t *testing.T, ref keys.Ref, id string) bool {
	t.Helper()
	to := target(ref)
	if to.Err != nil {
		t.Fatal(to.Err)
	}
	key, member := keyspec.Split(id)
	parts := strings.Split(member, keyspec.PartSeparator)
	for _, c := range to.Match {
		if parts[c.Position] != c.Text {
			return false
		}
	}
	return to.Key == key && (to.Member == "" || to.Member == member)
}

func hashed(s string) string { return fmt.Sprintf("#%x", sha256.Sum256([]byte(s))) }

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func distinct(t *testing.T, texts ...string) {
	t.Helper()
	seen := map[string]int{}
	for i, s := range texts {
		if j, ok := seen[s]; ok {
			t.Errorf("values %d and %d are both %s", j, i, s)
		}
		seen[s] = i
	}
}

func fails(t *testing.T, err error, mentions ...string) {
	t.Helper()
	for _, s := range mentions {
		if err == nil || !strings.Contains(err.Error(), s) {
			t.Errorf("got error %v, want one that mentions %q", err, s)
		}
	}
}
