package snapshot

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// manifest commits a snapshot.
type manifest struct {
	// ID is a serial number and a random part, so that IDs sort by age and two flushes never share one.
	ID          string    `json:"id"`
	Namespace   string    `json:"namespace"`
	Family      string    `json:"family"`
	Fingerprint uint64    `json:"fingerprint,string"`
	Started     time.Time `json:"started"`
	// Watermark is how far the journal went before the scan.
	Watermark watermark   `json:"watermark"`
	Chunks    []chunkInfo `json:"chunks"`
}

type chunkInfo struct {
	Entries int `json:"entries"`
	// Size is that of the object, and Raw that of its body once it is decompressed.
	Size int    `json:"size"`
	Raw  int    `json:"raw"`
	Sum  uint32 `json:"crc32c"`
}

const (
	manifestSuffix = ".manifest"
	indexSuffix    = ".index"
)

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

// nextID returns an ID that is later than those of committed.
func nextID(ids []string) string {
	var serial uint64
	if len(ids) > 0 {
		serial, _ = strconv.ParseUint(ids[0][:12], 16, 64)
	}
	return fmt.Sprintf("%012x-%s", (serial+1)%(1<<48), randomID())
}

// putJSON takes nothing back after a failure: another process may already rely on a manifest or a floor.
func putJSON[T any](ctx context.Context, f folder, name string, kind byte, value T) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return f.put(ctx, name, endFrame(append(beginFrame(kind, len(body)), body...)))
}

func getJSON[T any](ctx context.Context, f folder, name string, kind byte) (value T, err error) {
	body, err := f.open(ctx, name, kind)
	if err == nil && json.Unmarshal(body, &value) != nil {
		err = unusable("%s is corrupt", name)
	}
	return value, err
}

// readManifest returns a manifest that is whole and the family's, of whatever result type.
func (k *Manager) readManifest(ctx context.Context, id string) (*manifest, error) {
	name := id + manifestSuffix
	m, err := getJSON[manifest](ctx, k.home.data, name, kindManifest)
	switch {
	case err != nil:
		return nil, err
	case m.ID != id || m.Namespace != k.journal.namespace || m.Family != k.Family.Name:
		return nil, unusable("%s belongs to another family or snapshot", name)
	}
	return &m, nil
}

// suits says why the snapshot cannot be restored here, if so.
func (k *Manager) suits(m *manifest) error {
	if m.Fingerprint != k.Family.Fingerprint {
		return unusable("%s is of another result type, codec or key", m.ID+manifestSuffix)
	}
	for i, c := range m.Chunks {
		if c.Entries <= 0 || c.Raw < c.Entries || c.Raw > k.maxChunk() || c.Size < frameOverhead || c.Size/2 > k.maxChunk() {
			return unusable("%s is oversized, or its manifest is corrupt", chunkName(m.ID, i))
		}
	}
	return nil
}
