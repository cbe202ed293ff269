package snapshots_test

import (
	"context"
	"maps"
	"testing"
	"testing/synctest"

	"github.com/cachewrap/cachewrap/snapshots"
)

// FuzzRestore replaces one object of the fixture. At depth 0 the data is the object, at 1 its body under a valid
// checksum, and at 2 the items of a chunk that its manifest vouches for.
func FuzzRestore(f *testing.F) {
	parts, kinds := []string{".manifest", ".chunk", ".index", ".segment", ".floor"}, "MCISF"
	fixture := readFixture(f, hash)
	for i, part := range parts {
		object := fixture.read(fixture.last(part))
		f.Add(uint8(i), uint8(0), object)
		f.Add(uint8(i), uint8(1), bodyOf(object))
		if part == ".chunk" {
			f.Add(uint8(i), uint8(2), itemsOf(f, object))
		}
	}
	f.Fuzz(func(t *testing.T, which, depth uint8, data []byte) {
		i := int(which) % len(parts)
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, inMemory, hash)
			w.namespace, w.objects.byName = "fixture", maps.Clone(fixture.byName)
			switch name := w.objects.last(parts[i]); {
			case depth%3 == 0:
				w.objects.write(name, append([]byte{}, data...))
			case depth%3 == 2:
				w.objects.replaceChunk(t, compressed(t, data), len(data))
			case kinds[i] == 'C':
				w.objects.replaceChunk(t, data, len(itemsOf(t, w.objects.read(name))))
			default:
				w.objects.write(name, seal(kinds[i], data))
			}
			// Only a forged manifest or journal can hide an invalidation.
			if depth%3 != 1 || kinds[i] == 'C' || kinds[i] == 'I' {
				w.change(either(only(args[0]), hash.covered))
			}
			w.config.Restore = snapshots.RestoreOnDemand
			p := w.start(nil)
			p.readAll()
			p.awaitWarm()
			must(t, p.Shutdown(context.Background()))
		})
	})
}
