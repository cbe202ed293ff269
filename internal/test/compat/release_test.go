package compat

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// The tests are about the entry subject. Each ref leaves some of the others alone.
const (
	subject        = "1/1/en"
	sameLocale     = "1/2/en"
	samePartition  = "1/1/he"
	otherPartition = "2/1/he"
)

// covered lists what each kind of ref removes from each family.
var covered = map[string]map[string][]string{
	"string": {"entry": {subject}, "all": everyEntry},
	"hash":   {"entry": {subject}, "match": {subject, sameLocale}, "partition": wholePartition, "all": everyEntry},
	// An indexed key has one partition.
	"indexed":    {"entry": {subject}, "match": {subject, sameLocale}, "partition": everyEntry, "all": everyEntry},
	"membership": {"entry": {subject}, "partition": wholePartition, "all": everyEntry},
	"true-only":  {"entry": {subject}, "partition": wholePartition, "all": everyEntry},
	"enum":       {"entry": {subject}, "partition": wholePartition, "all": everyEntry},
}

var (
	wholePartition = []string{subject, sameLocale, samePartition}
	everyEntry     = []string{subject, sameLocale, samePartition, otherPartition}
	// intercepted is covered for the stored forms of HTTP and gRPC. A page has its locales as variants.
	intercepted = map[string]map[string][]string{
		"http": {"partition": {subject, samePartition}, "all": everyEntry},
		"grpc": {"all": everyEntry},
	}
)

// deploy is a process of each version on one Redis.
type deploy struct {
	server     *redistest.Server
	processes  [2]process
	namespaces int
}

// both runs test with the versions in either order, each time with new Caches in a namespace of their own.
func (d *deploy) both(t *testing.T, name string, test func(a, b process, namespace string)) {
	for i := range d.processes {
		a, b := d.processes[i], d.processes[1-i]
		passed := t.Run(fmt.Sprintf("%s/%s first", name, a.name), func(t *testing.T) {
			d.namespaces++
			namespace := fmt.Sprint("app", d.namespaces)
			a.t, b.t = t, t
			a.do("open", d.server.URL(), namespace)
			b.do("open", d.server.URL(), namespace)
			test(a, b, namespace)
		})
		if !passed {
			t.FailNow() // a process may be in the middle of a load, and each further failure would take half a minute
		}
	}
}

// hasSharedLease looks for a record of format 1 whose lease has the state S.
func (d *deploy) hasSharedLease(namespace string) bool {
	names, _ := d.server.Do("KEYS", namespace+":[^~]*").AsStrSlice()
	for _, name := range names {
		// One of the two fails, by the key's type.
		records, _ := d.server.Do("HVALS", name).AsStrSlice()
		record, _ := d.server.Do("GET", name).ToString()
		if slices.ContainsFunc(append(records, record), func(r string) bool { return strings.HasPrefix(r, "\x01S") }) {
			return true
		}
	}
	return false
}

func TestTheReleaseAndTheWorkingTreeShareARedis(t *testing.T) {
	old := checkOutRelease(t)
	d := &deploy{server: redistest.Start(t, "--user", "deaf", "on", ">password", "~*", "&*", "+@all", "-client|tracking")}
	d.processes = [...]process{start(t, "release", build(t, old)), start(t, "tree", build(t, root))}

	for _, family := range slices.Sorted(maps.Keys(covered)) {
		d.both(t, family+"/remembered error", func(a, b process, _ string) { testRememberedError(a, b, family) })
		d.both(t, family+"/set", func(a, b process, _ string) { testSet(a, b, family) })
		d.both(t, family+"/shared lease", func(a, b process, namespace string) {
			testSharedLease(a, b, family, func() bool { return d.hasSharedLease(namespace) })
		})
		for ref, entries := range covered[family] {
			d.both(t, family+"/"+ref, func(a, b process, _ string) { testInvalidation(a, b, family, ref, entries) })
			d.both(t, family+"/late fill after "+ref, func(a, b process, namespace string) {
				// A process that gets no signals leaves it to Redis to refuse its fill.
				a.do("open", "redis://deaf:password@"+d.server.Addr(), namespace)
				testLateFill(a, b, family, ref)
			})
		}
	}
	for family, refs := range intercepted {
		for ref, entries := range refs {
			d.both(t, family+"/"+ref, func(a, b process, _ string) { testInvalidation(a, b, family, ref, entries) })
		}
	}
}

// testInvalidation has b read what a has loaded, and then invalidate some of what both have in L1.
func testInvalidation(a, b process, family, ref string, removed []string) {
	for _, e := range everyEntry {
		a.expect("0", "get", family, e, "0")
	}
	for _, e := range everyEntry {
		b.expect("0", "get", family, e, "1")
		b.await("0 local", "get", family, e, "1")
		a.await("0 local", "get", family, e, "1")
	}
	b.do("invalidate", family, subject, ref)
	a.await("1", "get", family, subject, "1")
	for _, e := range everyEntry {
		if slices.Contains(removed, e) {
			a.await("1", "get", family, e, "1")
			b.expect("1", "get", family, e, "1")
		} else {
			a.expect("0", "get", family, e, "1")
			b.expect("0", "get", family, e, "1")
		}
	}
}

func testRememberedError(a, b process, family string) {
	a.expect("missing loader", "get", family, subject, "missing")
	b.expect("missing backend", "get", family, subject, "0")
	b.do("invalidate", family, subject, "entry")
	a.await("0", "get", family, subject, "0")
}

func testSet(a, b process, family string) {
	a.await("missing local", "get", family, subject, "missing")
	b.do("set", family, subject, "0")
	a.await("0 local", "get", family, subject, "missing")
	b.do("set", family, subject, "1")
	if family == "true-only" { // which does not store false
		a.await("1 loader", "get", family, subject, "1")
	} else {
		a.await("1", "get", family, subject, "0")
	}
}

func testSharedLease(a, b process, family string, isShared func() bool) {
	a.do("start", family, subject, "0")
	a.do("loading")
	b.do("start", family, subject, "1")
	redistest.Eventually(b.t, "the second process has found the lease", isShared)
	a.expect("0 loader", "finish")
	b.expect("0", "finish")
}

func testLateFill(a, b process, family, ref string) {
	a.do("start", family, subject, "0")
	a.do("loading")
	b.do("invalidate", family, subject, ref)
	a.expect("0 loader", "finish")
	a.expect("1", "refused", family)
	b.expect("1 loader", "get", family, subject, "1")
}
