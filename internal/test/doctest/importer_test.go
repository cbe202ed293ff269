package doctest

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
)

// stubPrefix starts the import path of a package that stands in for the reader's own, such as the
// output of protoc. Its source is in a folder of testdata.
const stubPrefix = "testdata/"

// An exportImporter imports packages from the export data in the build cache.
type exportImporter struct {
	fset     *token.FileSet
	files    map[string]string // by import path
	compiled types.Importer
}

func newExportImporter(fset *token.FileSet) *exportImporter {
	im := &exportImporter{fset: fset, files: map[string]string{}}
	im.compiled = importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) {
		if im.files[path] == "" {
			return nil, fmt.Errorf("%s is missing or does not compile", path)
		}
		return os.Open(im.files[path])
	})
	return im
}

// check type-checks files as one package, and passes each error to report.
func (im *exportImporter) check(path string, files []*ast.File, report func(error)) (*types.Package, error) {
	if err := im.locate(files); err != nil {
		report(err)
		return nil, err
	}
	config := types.Config{Importer: im, Error: report}
	return config.Check(path, im.fset, files, nil)
}

func (im *exportImporter) Import(path string) (*types.Package, error) {
	if !strings.HasPrefix(path, stubPrefix) {
		return im.compiled.Import(path)
	}
	file, err := parser.ParseFile(im.fset, filepath.Join(path, filepath.Base(path)+".go"), nil, 0)
	if err != nil {
		return nil, err
	}
	return im.check(path, []*ast.File{file}, func(error) {})
}

// locate finds the export data of all that files import, with at most one run of go list.
func (im *exportImporter) locate(files []*ast.File) error {
	var paths []string
	for _, file := range files {
		for _, spec := range file.Imports {
			path := strings.Trim(spec.Path.Value, `"`)
			if _, known := im.files[path]; !known && !strings.HasPrefix(path, stubPrefix) {
				paths = append(paths, path)
			}
		}
	}
	if len(paths) == 0 {
		return nil
	}
	args := []string{"list", "-e", "-export", "-deps", "-f", "{{.ImportPath}}\t{{.Export}}\t{{.Dir}}"}
	// With the flag that this test was built with, go list finds the packages compiled.
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	cmd := exec.Command("go", append(args, paths...)...)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return fmt.Errorf("go list: %w", err)
	}
	for line := range strings.Lines(string(out)) {
		path, rest, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		export, dir, _ := strings.Cut(rest, "\t")
		im.files[path] = export
		// go test caches a pass until something changes that the test itself has opened.
		_, _ = os.ReadDir(dir)
	}
	return nil
}
