package snapshots

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

// Dir returns a store in a directory, which it makes when it first needs it. An object is written to a
// temporary file, synced and renamed. Only the process's user and group can read it.
func Dir(path string) Store { return dir(path) }

type dir string

const (
	tempPrefix = ".tmp-"
	// abandonedAfter is the age at which a temporary file is taken to be left by a crash.
	abandonedAfter = time.Hour
)

func (d dir) path(ctx context.Context, name string) (string, error) {
	local, err := filepath.Localize(name)
	switch {
	case d == "":
		return "", errors.New("snapshots: Dir got an empty path")
	case err != nil || name == ".":
		return "", fmt.Errorf("snapshots: %q is not a name inside the directory", name)
	}
	return filepath.Join(string(d), local), ctx.Err()
}

func (d dir) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	path, err := d.path(ctx, name)
	if err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (d dir) Put(ctx context.Context, name string, data []byte) error {
	path, err := d.path(ctx, name)
	if err != nil {
		return err
	}
	folder := filepath.Dir(path)
	if err := makeFolder(folder); err != nil {
		return err
	}
	temp := filepath.Join(folder, tempPrefix+rand.Text())
	err = writeSynced(temp, data)
	if err == nil {
		err = os.Rename(temp, path)
	}
	if err != nil {
		_ = os.Remove(temp) // or a later List does
		return err
	}
	return syncFolder(folder)
}

func (d dir) List(ctx context.Context, folder string) ([]string, error) {
	path, err := d.path(ctx, folder)
	if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var names []string
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), tempPrefix) {
			if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
				_ = os.Remove(filepath.Join(path, entry.Name())) // the next List tries again
			}
		} else if !entry.IsDir() {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

func (d dir) Delete(ctx context.Context, name string) error {
	path, err := d.path(ctx, name)
	if err != nil {
		return err
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func writeSynced(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// makeFolder is [os.MkdirAll] that also makes each new folder's name durable.
func makeFolder(path string) error {
	_, err := os.Stat(path)
	parent := filepath.Dir(path)
	if !errors.Is(err, fs.ErrNotExist) || parent == path {
		return err
	}
	if err := makeFolder(parent); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o750); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncFolder(parent)
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" { // it cannot sync a folder
		return nil
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
