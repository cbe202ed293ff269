package keys_test

import (
	"fmt"
	"testing"

	"github.com/cachewrap/cachewrap/keys"
)

func TestDefaultNamesAreReadable(t *testing.T) {
	n := keys.Naming{Namespace: "app"}
	equal(t, n.Prefix(), "app:")
	equal(t, n.Entry("song", "42"), "app:song:{42}")
	equal(t, n.Partition("pages", "7:a"), "app:pages:{7:a}")
	equal(t, n.Member("pages", "7", "1:<null>"), "1:<null>")
	equal(t, keys.Naming{}.Prefix(), "")
	equal(t, keys.Naming{}.Entry("song", "42"), "song:{42}")
}

func TestParseUndoesEntryAndNothingElse(t *testing.T) {
	for _, n := range []keys.Naming{{}, {Namespace: "a:b", Null: "<null>"}} {
		family, key, ok := n.Parse(n.Entry("x%3Ay", "1:<null>"))
		equal(t, fmt.Sprint(family, " ", key, " ", ok), "x%3Ay 1:<null> true")
	}
	for _, name := range []string{"", "song:{1}", "a:b:song:{1}", "a:song:{1}:x", "a:song:{}", "a::{1}", "a:song:1", "a:~gen:{1}", "a:s:{1}:{2}"} {
		if _, _, ok := (keys.Naming{Namespace: "a"}).Parse(name); ok {
			t.Errorf("%q was parsed", name)
		}
	}
	_, _, ok := keys.Naming{Null: "nil"}.Parse("song:{1}")
	equal(t, ok, false)
}

func TestNullTextReplacesNilsOnly(t *testing.T) {
	n := keys.Naming{Null: "nil"}
	equal(t, n.Entry("nil", "<null>:nil:nils:[&<null>,nil=<null>]"), "nil:{nil:%6Eil:nils:[&nil,%6Eil=nil]}")
	equal(t, n.Member("k", "1", "<null>"), "nil")
	equal(t, n.Reversible(), false)
}

func TestStrategyGetsPartitionAndEntryApart(t *testing.T) {
	n := keys.Naming{Namespace: "app", Null: "-", Strategy: func(family string, partition, entry []string) (string, string) {
		s := fmt.Sprint(family, partition == nil, partition, entry == nil, entry)
		return "key " + s, "member " + s
	}}
	equal(t, n.Entry("f", "1:<null>"), "app:key ftrue [] false [1 -]")
	equal(t, n.Partition("f", "1:2"), "app:key ffalse [1 2] true []")
	equal(t, n.Member("f", "1:2", "3"), "member ffalse [1 2] false [3]")
	equal(t, n.Reversible(), false)
}

func TestStrategyOutputIsMadeSafe(t *testing.T) {
	for _, c := range []struct{ output, key, member string }{
		{"plain", "plain", "plain"},
		{"a{b}{}", "a{b}{}", "a{b}{}"},
		{"", "%", "%"},
		{"~a~", "%7ea~", "%7ea~"},
		{"a{}{b}", "a%7b%7d%7bb%7d", "a{}{b}"},
		{"a{b", "a%7bb", "a{b"},
		{"a}b", "a%7db", "a}b"},
	} {
		n := keys.Naming{Strategy: func(string, []string, []string) (string, string) { return c.output, c.output }}
		equal(t, n.Entry("f", "1"), c.key)
		equal(t, n.Partition("f", "1"), c.key)
		equal(t, n.Member("f", "1", "2"), c.member)
	}
}

func TestValidateRefusesAmbiguousNames(t *testing.T) {
	for _, namespace := range []string{"a{", "}", "a b", "a\n", "\x7f"} {
		fails(t, keys.Naming{Namespace: namespace}.Validate(), "namespace")
	}
	for _, null := range []string{"a:b", "|", "[]", "%00", "{", "~", "#", " ", "\xff"} {
		fails(t, keys.Naming{Null: null}.Validate(), "null text")
	}
	for _, n := range []keys.Naming{{}, {Namespace: "app:v2", Null: "<nil>"}, {Null: "∅"}, {Null: "<null>"}} {
		equal(t, n.Validate(), nil)
	}
}
