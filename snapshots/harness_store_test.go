package snapshots_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

var errStore = errors.New("the store is down")

// objects is what a store holds.
type objects struct {
	mu     sync.Mutex
	byName map[string][]byte
}

func newObjects() *objects { return &objects{byName: map[string][]byte{}} }

// read returns bytes that must not be changed.
func (o *objects) read(name string) []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.byName[name]
}

// write keeps data, and deletes if that is nil.
func (o *objects) write(name string, data []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byName[name] = data; data == nil {
		delete(o.byName, name)
	}
}

// named returns the names that contain part, sorted, which for snapshots is by age.
func (o *objects) named(part string) []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(o.byName)), func(name string) bool { return !strings.Contains(name, part) })
}

func (o *objects) last(part string) string {
	names := o.named(part)
	return names[len(names)-1]
}

func (o *objects) change(part string, change func([]byte) []byte) {
	o.write(o.last(part), change(bytes.Clone(o.read(o.last(part)))))
}

// hook runs before each call, which it may delay or fail. A call reads like "get folder/name".
type hook func(ctx context.Context, call string) error

// tap is one process's access to the objects.
type tap struct {
	objects *objects
	hook    atomic.Pointer[hook]

	mu    sync.Mutex
	calls []string
}

func (s *tap) intercept(h hook) { s.hook.Store(&h) }

func (s *tap) enter(ctx context.Context, call string) error {
	s.mu.Lock()
	s.calls = append(s.calls, call)
	s.mu.Unlock()
	if h := s.hook.Load(); h != nil && *h != nil {
		if err := (*h)(ctx, call); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func is(call, op, part string) bool {
	return strings.HasPrefix(call, op) && strings.Contains(call, part)
}

func (s *tap) count(op, part string) (n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, call := range s.calls {
		if is(call, op, part) {
			n++
		}
	}
	return n
}

func (s *tap) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	if err := s.enter(ctx, "get "+name); err != nil {
		return nil, err
	}
	data := s.objects.read(name)
	if data == nil {
		return nil, fs.ErrNotExist
	}
	return io.NopCloser(bytes.NewReader(data)), nil
}

func (s *tap) Put(ctx context.Context, name string, data []byte) error {
	err := s.enter(ctx, "put "+name)
	if err == nil {
		s.objects.write(name, bytes.Clone(data))
	}
	return err
}

func (s *tap) Delete(ctx context.Context, name string) error {
	err := s.enter(ctx, "delete "+name)
	if err == nil {
		s.objects.write(name, nil)
	}
	return err
}

func (s *tap) List(ctx context.Context, folder string) (names []string, err error) {
	if err := s.enter(ctx, "list "+folder); err != nil {
		return nil, err
	}
	for _, name := range s.objects.named(folder) {
		if path.Dir(name) == folder {
			names = append(names, path.Base(name))
		}
	}
	return names, nil
}

func failing(op, part string) hook {
	return func(_ context.Context, call string) error {
		if is(call, op, part) {
			return errStore
		}
		return nil
	}
}

func slowly(ctx context.Context, _ string) error {
	select {
	case <-time.After(100 * time.Millisecond):
	case <-ctx.Done():
	}
	return nil
}

// gate holds the calls that it is for until it is opened.
type gate struct {
	hook   hook
	held   atomic.Int64
	opened chan struct{}
}

func newGate(op string, parts ...string) *gate {
	g := &gate{opened: make(chan struct{})}
	g.hook = func(ctx context.Context, call string) error {
		if slices.ContainsFunc(parts, func(part string) bool { return is(call, op, part) }) {
			g.held.Add(1)
			select {
			case <-g.opened:
			case <-ctx.Done():
			}
		}
		return nil
	}
	return g
}

func (g *gate) open() { close(g.opened) }

func (g *gate) await(t *testing.T, calls int64) {
	t.Helper()
	redistest.Eventually(t, "the store has been called", func() bool { return g.held.Load() >= calls })
}

// These follow the manual's description of the format, and share no code with the reader.

func seal(kind byte, body []byte) []byte {
	object := append([]byte{1, kind}, body...)
	return binary.BigEndian.AppendUint32(object, crc32.Checksum(object, crc32.MakeTable(crc32.Castagnoli)))
}

func bodyOf(object []byte) []byte { return object[2 : len(object)-4] }

func itemsOf(t testing.TB, chunk []byte) []byte {
	z, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	must(t, err)
	defer z.Close()
	items, err := z.DecodeAll(bodyOf(chunk), nil)
	must(t, err)
	return items
}

// replaceChunk makes a zstd frame the latest snapshot's only chunk, with all checksums right.
func (o *objects) replaceChunk(t testing.TB, frame []byte, raw int) {
	chunk := seal('C', frame)
	o.write(o.last(".000000.chunk"), chunk)
	o.change(".manifest", func(object []byte) []byte {
		var manifest map[string]any
		must(t, json.Unmarshal(bodyOf(object), &manifest))
		manifest["chunks"] = []any{map[string]any{"entries": 1, "size": len(chunk), "raw": raw, "crc32c": binary.BigEndian.Uint32(chunk[len(chunk)-4:])}}
		body, err := json.Marshal(manifest)
		must(t, err)
		return seal('M', body)
	})
}

func compressed(t testing.TB, items []byte) []byte {
	z, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest))
	must(t, err)
	return z.EncodeAll(items, nil)
}
