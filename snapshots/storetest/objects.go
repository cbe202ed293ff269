package storetest

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"strings"
)

func objectChecks() []check {
	one, two := []byte("the first content"), []byte("second")
	return []check{
		{"what was never put does not exist", func(c testCase) {
			c.lacks("a")
			c.lists()
			c.delete("a")
			c.put("ab", one)
			c.lacks("a")
		}},
		{"data is opaque", func(c testCase) {
			large := make([]byte, 3<<20)
			_, _ = rand.Read(large) // it never fails
			for name, data := range map[string][]byte{"zero": {0}, "lines": []byte(" \r\n\n"), "large": large} {
				c.put(name, data)
				c.holds(name, data)
			}
		}},
		{"a put replaces all of an object", func(c testCase) {
			c.put("a", one)
			c.put("a", two)
			c.holds("a", two)
			c.lists("a")
		}},
		{"a put neither changes nor keeps its data", func(c testCase) {
			data := []byte(string(one))
			c.put("a", data)
			if string(data) != string(one) {
				c.Errorf("the data has become %q", data)
			}
			clear(data)
			c.holds("a", one)
		}},
		{"a delete removes one object, which can return", func(c testCase) {
			c.put("a", one)
			c.put("a.b", one)
			c.delete("a")
			c.delete("a")
			c.lacks("a")
			c.lists("a.b")
			c.put("a", two)
			c.holds("a", two)
			c.lists("a", "a.b")
		}},
		{"every valid name is its own", func(c testCase) {
			names := []string{"0", "a", "a-", "a..b", "a.tmp", "tmp-a", "names", strings.Repeat("x", 100)}
			for _, name := range names {
				c.put(name, []byte(name))
			}
			for _, name := range names {
				c.holds(name, []byte(name))
			}
			c.lists(names...)
		}},
		{"a listing has only the objects directly in its folder", func(c testCase) {
			c.put("a", one)
			c.put("below/b", one)
			beside := c
			beside.folder += "-more"
			beside.put("c", one)
			c.lists("a")
			beside.lists("c")
		}},
		{"a context that has ended fails every call", func(c testCase) {
			c.put("a", one)
			ctx, cancel := context.WithCancel(c.Context())
			cancel()
			_, getErr := c.a.Get(ctx, c.path("a"))
			_, listErr := c.a.List(ctx, c.folder)
			for call, err := range map[string]error{
				"Get": getErr, "List": listErr, "Put": c.a.Put(ctx, c.path("a"), two), "Delete": c.a.Delete(ctx, c.path("a")),
			} {
				if err == nil || errors.Is(err, fs.ErrNotExist) {
					c.Errorf("%s gave %v", call, err)
				}
			}
			c.holds("a", one)
		}},
	}
}
