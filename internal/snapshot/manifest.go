package snapshot

import (
	"context"
	"encoding/json"
	"time"
)

// manifest describes a snapshot. It is written last, so a snapshot exists once its manifest does.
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

// putJSON, unlike create, deletes nothing after a failure: another process may already rely on a manifest or a floor.
func putJSON(ctx context.Context, f folder, name string, kind byte, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return f.put(ctx, name, endFrame(append(beginFrame(kind, len(body)), body...)))
}

func getJSON[T any](ctx context.Context, f folder, name string, kind byte) (value T, err error) {
	body, err := f.open(ctx, name, kind, 0, maxMetadata)
	if err == nil && json.Unmarshal(body, &value) != nil {
		err = unusable("%s is corrupt", name)
	}
	return value, err
}

// readManifest returns the manifest of a snapshot, and errUnusable if this process could not restore it.
func (m *Manager) readManifest(ctx context.Context, id string) (*manifest, error) {
	name := id + manifestSuffix
	man, err := getJSON[manifest](ctx, m.folders.data, name, kindManifest)
	switch {
	case err != nil:
		return nil, err
	case man.ID != id || man.Namespace != m.journal.namespace || man.Family != m.Family.Name:
		return nil, unusable("%s belongs to another family or snapshot", name)
	case man.Fingerprint != m.Family.Fingerprint:
		return nil, unusable("%s is of another result type, codec or key", name)
	}
	for i, c := range man.Chunks {
		if c.Entries <= 0 || c.Raw < c.Entries || c.Raw > m.maxChunk() || c.Size < frameOverhead || c.Size/2 > m.maxChunk() {
			return nil, unusable("%s is oversized, or its manifest is corrupt", chunkName(id, i))
		}
	}
	return &man, nil
}
