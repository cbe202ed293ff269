package snapshot

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
)

// home is a family's folders.
type home struct{ data, journal, locks folder }

// homeOf names a family's folder so that it is readable, is the same on a file system that ignores case, and
// cannot point elsewhere.
func homeOf(store *guardedStore, namespace, family string) home {
	readable := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return '-'
	}, strings.ToLower(family))
	sum := sha256.Sum256([]byte(namespace + "\x00" + family))
	root := strings.TrimLeft(readable[:min(len(readable), 40)]+"-", "-") + hex.EncodeToString(sum[:12])
	return home{folder{store, root + "/data"}, folder{store, root + "/journal"}, folder{store, root + "/locks"}}
}
