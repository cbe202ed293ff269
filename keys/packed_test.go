package keys_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/keys"
)

type plain struct {
	A     string
	Small int8
	Mid   uint16
	N     int32
	On    bool
	ID    uuid
	B     string
	Big   int64
	Huge  uint64
}

// text is often near a length at which packing or hashing changes, and has bytes that are escaped or that end a leaf.
func (g generator) text() string {
	var b strings.Builder
	odd := []int{0, 0, 2, 30}[g.IntN(4)]
	for range []int{g.IntN(4), g.IntN(18), g.IntN(50), g.IntN(160)}[g.IntN(4)] {
		if g.IntN(100) < odd {
			b.WriteString(pick(g, " ", ":", "|", "%", "%41", "#", `"`, "\x00", "\xff", "é"))
		} else {
			b.WriteByte(pick[byte](g, 'a', 'b', '0', '-'))
		}
	}
	return b.String()
}

func (g generator) plain() plain {
	n := func() uint64 { return pick(g, 0, 1, 1<<63, 1<<64-1, g.Uint64()>>g.IntN(64)) }
	return plain{g.text(), int8(n()), uint16(n()), int32(n()), g.IntN(2) == 0, uuid{byte(n()), 15: byte(n())}, g.text(), int64(n()), n()}
}

func printed(key *keytext.Packed) string {
	return fmt.Sprint(key.Hash, key.Shape, key.Words(), key.Long)
}

// packsAsItsID checks that a hit, which packs the argument, and an invalidation, which packs the text, meet.
func packsAsItsID[A any](t *testing.T, key keys.Key[A, int], byValues bool, next func() A) {
	t.Helper()
	encoder, packedByValues := keytext.NewEncoder(spec(key).Encoder), 0
	for range 3000 {
		a := next()
		want := id(t, key, a)
		var ofArgument, ofID keytext.Packed
		if encoder.PackValues(&ofArgument, &a) {
			packedByValues++
		} else if err := encoder.PackText(t.Context(), &ofArgument, a); err != nil {
			t.Fatal(err)
		}
		equal(t, encoder.Keep(new(keytext.Packed), &ofArgument), want)
		encoder.Correct(&ofArgument)
		encoder.Pack(&ofID, want)
		equal(t, printed(&ofArgument), printed(&ofID))
		equal(t, encoder.Keep(new(keytext.Packed), &ofID), want)
		encoder.Free(&ofArgument)
	}
	equal(t, packedByValues > 1000, byValues)
}

func TestAnArgumentAndItsIDArePackedAlike(t *testing.T) {
	type texts struct{ A, B, C string }
	type wide struct {
		A, B, C, D plain
	}
	g := generator{rand.New(rand.NewPCG(9, 10))}
	three := func() texts { return texts{g.text(), g.text(), g.text()} }
	packsAsItsID(t, keys.Exact[string, int]("k"), true, g.text)
	packsAsItsID(t, keys.Exact[int64, int]("k"), true, func() int64 { return g.plain().Big })
	packsAsItsID(t, keys.Exact[struct{}, int]("k"), true, func() struct{} { return struct{}{} })
	packsAsItsID(t, keys.Exact[plain, int]("k"), true, g.plain)
	packsAsItsID(t, keys.Exact[*plain, int]("k"), true, func() *plain { return pick(g, nil, new(g.plain()), new(g.plain()), new(g.plain())) })
	packsAsItsID(t, keys.Partitioned[plain, int]("k", keys.Part[string]("B")), true, g.plain)
	packsAsItsID(t, keys.Partitioned[texts, int]("k", keys.Join(keys.Part[string]("C"), keys.Part[string]("A"))), true, three)
	packsAsItsID(t, keys.Partitioned[struct{ A string }, int]("k", keys.Part[string]("A")), true, func() struct{ A string } { return struct{ A string }{g.text()} })
	packsAsItsID(t, keys.Indexed[texts, int](strings.Repeat("k", 200)), true, three)
	packsAsItsID(t, keys.Exact[wide, int]("k"), false, func() wide { return wide{A: g.plain(), D: g.plain()} })
	packsAsItsID(t, keys.Partitioned[sample, int]("k", keys.Part[string]("B")), false, g.sample)
	packsAsItsID(t, keys.Exact[float64, int]("k"), false, g.NormFloat64)
}

// A snapshot or a signal may come from a program whose argument has other types.
func FuzzAnyTextIsPackedWithoutLoss(f *testing.F) {
	for _, seed := range []string{
		"", "7", "007", "-0", "+7", "-7", "9223372036854775808", "-9223372036854775809", "18446744073709551616", "99999999999999999999",
		"%41", "%2f", "%2", "%zz", `""`, `""a`, "a b", "é", "%C3%A9", "\xff", "1:a", "1|a", "1:a:b", "1:", "#00", "true", "True",
		"0123456789abcdef0123456789abcdef0123", "01234567-89AB-cdef-0123-456789abcdef", strings.Repeat("a", 129), strings.Repeat("%20", 200),
	} {
		f.Add(seed)
	}
	type pair struct {
		N int
		S string
	}
	packers := []*keytext.Packer{
		packerOf(keys.Exact[int64, int]("k")), packerOf(keys.Exact[uint64, int]("k")), packerOf(keys.Exact[string, int]("k")),
		packerOf(keys.Exact[bool, int]("k")), packerOf(keys.Exact[uuid, int]("k")), packerOf(keys.Exact[pair, int]("k")),
		packerOf(keys.Partitioned[pair, int]("k", keys.Part[int]("N"))), packerOf(keys.Exact[float64, int]("k")),
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, packer := range packers {
			var key keytext.Packed
			packer.Pack(&key, text)
			equal(t, packer.Keep(new(keytext.Packed), &key), text)
		}
	})
}

func packerOf[A any](key keys.Key[A, int]) *keytext.Packer {
	return &keytext.NewEncoder(spec(key).Encoder).Packer
}
