package snapshots_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/snapshots"
	"github.com/cachewrap/cachewrap/snapshots/storetest"
)

func funcsOver(o *objects) snapshots.Store {
	return snapshots.Funcs(
		func(_ context.Context, name string) ([]byte, error) { return o.read(name), nil },
		func(_ context.Context, name string, data []byte) error { o.write(name, data); return nil })
}

func TestDirConforms(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "not", "there")
	storetest.Run(t, func() snapshots.Store { return snapshots.Dir(path) })
}

func TestFuncsConforms(t *testing.T) {
	t.Parallel()
	o := newObjects()
	storetest.Run(t, func() snapshots.Store { return funcsOver(o) })
}

func TestTheStoreOfTheseTestsConforms(t *testing.T) {
	o := newObjects()
	storetest.Run(t, func() snapshots.Store { return &tap{objects: o} })
}

func TestFuncsKeepsANameThatAnotherProcessOverwrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := newObjects()
		done := make(chan error)
		for _, name := range []string{"f/a", "f/b"} {
			store := snapshots.Funcs(
				func(_ context.Context, name string) ([]byte, error) { return o.read(name), nil },
				func(_ context.Context, name string, data []byte) error {
					time.Sleep(time.Second) // so that both read the listing before either writes it
					o.write(name, data)
					return nil
				})
			go func() { done <- store.Put(t.Context(), name, []byte("x")) }()
		}
		must(t, errors.Join(<-done, <-done))
		if names, err := funcsOver(o).List(t.Context(), "f"); err != nil || len(names) != 2 {
			t.Errorf("List = %q, %v", names, err)
		}
	})
}

func TestEachStoreCarriesASnapshotAndItsJournal(t *testing.T) {
	for name, store := range map[string]snapshots.Store{"Dir": snapshots.Dir(t.TempDir()), "Funcs": funcsOver(newObjects())} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(w *world) {
				w.store = store
				p := w.flushed()
				p.invalidate(args[0])
				p.stop()
				w.warm().expect(only(args[0]))
			})
		})
	}
}

func TestAStoreThatCannotWorkSaysSo(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	corrupt := newObjects()
	corrupt.write("f/_names", []byte("garbage"))
	for name, store := range map[string]snapshots.Store{
		"no path": snapshots.Dir(""), "a file": snapshots.Dir(file), "no functions": snapshots.Funcs(nil, nil), "a corrupt listing": funcsOver(corrupt),
	} {
		if _, err := store.List(t.Context(), "f"); err == nil || store.Put(t.Context(), "f/a", []byte("x")) == nil {
			t.Errorf("%s gave no error", name)
		}
	}
}

func TestDirRefusesANameOutsideIt(t *testing.T) {
	root := t.TempDir()
	store := snapshots.Dir(filepath.Join(root, "store"))
	for _, name := range []string{"../x", "a/../../x", filepath.Join(root, "x"), ".", ""} {
		if store.Put(t.Context(), name, []byte("x")) == nil || store.Delete(t.Context(), name) == nil {
			t.Errorf("%q was taken", name)
		}
	}
}

func TestDirHidesTemporaryFilesAndRemovesThoseOfACrash(t *testing.T) {
	root := t.TempDir()
	must(t, os.Mkdir(filepath.Join(root, "f"), 0o700))
	old, young := filepath.Join(root, "f", ".tmp-old"), filepath.Join(root, "f", ".tmp-young")
	must(t, errors.Join(os.WriteFile(old, nil, 0o600), os.WriteFile(young, nil, 0o600), os.Chtimes(old, time.Time{}, time.Now().Add(-2*time.Hour))))
	if names, err := snapshots.Dir(root).List(t.Context(), "f"); err != nil || len(names) > 0 {
		t.Errorf("List = %q, %v", names, err)
	}
	_, oldErr := os.Stat(old)
	if _, youngErr := os.Stat(young); !errors.Is(oldErr, fs.ErrNotExist) || youngErr != nil {
		t.Errorf("the old file gives %v, and the young one %v", oldErr, youngErr)
	}
}

func TestEveryFamilyAndNamespaceHasAPlainFolderOfItsOwn(t *testing.T) {
	plain := regexp.MustCompile(`^[a-z0-9][a-z0-9-]{23,64}/(data|journal)/[a-z0-9][a-z0-9.-]*$`)
	inBubble(t, func(w *world) {
		names := []string{"songs", "Songs", "../../songs", "/songs", "..", `..\songs`, "a\x00b\n", "CON", "שירים", strings.Repeat("x", 199), strings.Repeat("x", 200)}
		for _, w.namespace = range []string{"app", "../app"} {
			for _, name := range names {
				w.plan = exactPlan(name)
				w.seed() // which would load nothing if it restored another's snapshot
				w.warm().expect(none)
			}
		}
		for _, name := range w.objects.named("") {
			if !plain.MatchString(name) {
				w.Errorf("an object is named %q", name)
			}
		}
		if sum := sha256.Sum256([]byte("app\x00songs")); len(w.objects.named(fmt.Sprintf("songs-%x/", sum[:12]))) == 0 {
			w.Error("the folder is not named as the manual says")
		}
	})
}
