package storetest

import (
	"bytes"
	"slices"
	"strconv"
	"sync"
)

func concurrencyChecks() []check {
	return []check{
		{"nobody reads a part of an object", func(c testCase) {
			versions := [][]byte{bytes.Repeat([]byte("a"), 200_000), bytes.Repeat([]byte("b"), 100_000)}
			c.put("a", versions[0])
			var writers sync.WaitGroup
			defer writers.Wait()
			for _, data := range versions {
				writers.Go(func() {
					for range 10 {
						c.put("a", data)
					}
				})
			}
			for range 40 {
				if got, err := c.get("a"); err != nil || !bytes.Equal(got, versions[0]) && !bytes.Equal(got, versions[1]) {
					c.Fatalf("Get gave %d bytes that were never put, %v", len(got), err)
				}
			}
		}},
		{"concurrent changes of a folder all show, and hide nothing", func(c testCase) {
			c.put("stays", []byte("x"))
			want := []string{"stays"}
			var writers sync.WaitGroup
			for i := range 16 {
				kept, gone := "kept-"+strconv.Itoa(i), "gone-"+strconv.Itoa(i)
				want = append(want, kept)
				writers.Go(func() {
					c.put(gone, []byte("x"))
					c.put(kept, []byte("x"))
					c.delete(gone)
					if names := c.list(); !slices.Contains(names, "stays") || !slices.Contains(names, kept) || slices.Contains(names, gone) {
						c.Errorf("after putting %s and deleting %s, List = %q", kept, gone, names)
					}
				})
			}
			writers.Wait()
			c.lists(want...)
		}},
	}
}
