package snapshot

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	manifestSuffix = ".manifest"
	indexSuffix    = ".index"
)

type familyFolders struct{ data, journal, locks folder }

// foldersOf names a family's folder so that it is readable, is the same on a file system that ignores case, and
// cannot point elsewhere.
func foldersOf(store *boundedStore, namespace, family string) familyFolders {
	readable := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return '-'
	}, strings.ToLower(family))
	sum := sha256.Sum256([]byte(namespace + "\x00" + family))
	root := strings.TrimLeft(readable[:min(len(readable), 40)]+"-", "-") + hex.EncodeToString(sum[:12])
	return familyFolders{folder{store, root + "/data"}, folder{store, root + "/journal"}, folder{store, root + "/locks"}}
}

func chunkName(id string, i int) string { return fmt.Sprintf("%s.%06d.chunk", id, i) }

// snapshotOf returns the ID of the snapshot that an object of the data folder belongs to.
func snapshotOf(name string) (id string, ok bool) {
	id, _, _ = strings.Cut(name, ".")
	serial, random, _ := strings.Cut(id, "-")
	return id, isHex(serial, 12) && isHex(random, 16)
}

// committed returns the IDs that have a manifest, the latest first.
func committed(names []string) []string {
	var ids []string
	for _, name := range names {
		if id, ok := snapshotOf(name); ok && name == id+manifestSuffix {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	slices.Reverse(ids)
	return ids
}

// nextID returns an ID that sorts after ids, which has the latest first.
func nextID(ids []string) string {
	var serial uint64
	if len(ids) > 0 {
		serial, _ = strconv.ParseUint(ids[0][:12], 16, 64)
	}
	return fmt.Sprintf("%012x-%s", (serial+1)%(1<<48), randomID())
}

func randomID() string {
	var id [8]byte
	_, _ = rand.Read(id[:]) // it never fails
	return hex.EncodeToString(id[:])
}

func isHex(s string, length int) bool {
	return len(s) == length && strings.Trim(s, "0123456789abcdef") == ""
}
