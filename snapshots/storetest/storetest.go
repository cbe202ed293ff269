// Package storetest checks an implementation of [snapshots.Store] against its specification.
//
//	func TestConformance(t *testing.T) {
//		place := startPlace(t)
//		storetest.Run(t, func() snapshots.Store { return mystore.Open(place.Addr) })
//	}
//
// It may import snapshots.
package storetest

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/snapshots"
)

// Run tests a store. Each call of open returns one on the same place, and stands for a process. The place need
// not be empty: each test has a folder with a random name, and leaves some objects there.
//
// Run cannot test that an object outlasts a crash.
func Run(t *testing.T, open func() snapshots.Store) {
	t.Helper()
	a, b := open(), open()
	for _, c := range checks() {
		t.Run(c.name, func(t *testing.T) {
			c.run(testCase{T: t, a: a, b: b, folder: "test-" + strings.ToLower(rand.Text()) + "/data"})
		})
	}
}

// check is one sentence of the specification.
type check struct {
	name string
	run  func(testCase)
}

// testCase is a new folder, which its helpers change through a and read through b. They are safe for concurrent
// use, so they never end the test.
type testCase struct {
	*testing.T
	a, b   snapshots.Store
	folder string
}

func (c testCase) path(name string) string { return c.folder + "/" + name }

func (c testCase) put(name string, data []byte) {
	c.Helper()
	if err := c.a.Put(c.Context(), c.path(name), data); err != nil {
		c.Errorf("Put(%s): %v", name, err)
	}
}

func (c testCase) delete(name string) {
	c.Helper()
	if err := c.a.Delete(c.Context(), c.path(name)); err != nil {
		c.Errorf("Delete(%s): %v", name, err)
	}
}

func (c testCase) get(name string) ([]byte, error) {
	object, err := c.b.Get(c.Context(), c.path(name))
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(object)
	return data, errors.Join(err, object.Close())
}

func (c testCase) list() []string {
	c.Helper()
	names, err := c.b.List(c.Context(), c.folder)
	if err != nil {
		c.Errorf("List: %v", err)
	}
	return slices.Sorted(slices.Values(names))
}

func (c testCase) holds(name string, want []byte) {
	c.Helper()
	if got, err := c.get(name); err != nil || !bytes.Equal(got, want) {
		c.Errorf("Get(%s) = %d bytes %.20q, %v; want %d bytes %.20q", name, len(got), got, err, len(want), want)
	}
}

func (c testCase) lacks(name string) {
	c.Helper()
	if got, err := c.get(name); !errors.Is(err, fs.ErrNotExist) {
		c.Errorf("Get(%s) = %.20q, %v; want fs.ErrNotExist", name, got, err)
	}
}

func (c testCase) lists(want ...string) {
	c.Helper()
	if got := c.list(); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		c.Errorf("List = %q, want %q", got, want)
	}
}
