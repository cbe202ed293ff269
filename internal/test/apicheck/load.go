package main

import (
	"bytes"
	"errors"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/txtar"
)

// module is a compiled module. Its export data is read with the standard library's importer, which always
// matches the compiler, so a new Go release needs no new version of a dependency.
type module struct {
	dir string
	// api has the public packages.
	api *apidiff.Module
	// exportFiles has the compiler's output by import path.
	exportFiles map[string]string
	importer    types.Importer
}

func loadModule(dir string) (*module, error) {
	m := &module{dir: dir, exportFiles: map[string]string{}}
	m.importer = importer.ForCompiler(token.NewFileSet(), "gc", m.openExportData)
	modulePath, err := m.list("-m")
	if err != nil {
		return nil, err
	}
	m.api = &apidiff.Module{Path: modulePath}

	listing, err := m.list("-export", "-f", "{{if .GoFiles}}{{.ImportPath}} {{.Name}} {{.Export}}{{end}}", "./...")
	if err != nil {
		return nil, err
	}
	for line := range strings.SplitSeq(listing, "\n") {
		path, rest, _ := strings.Cut(line, " ")
		name, exportFile, _ := strings.Cut(rest, " ")
		if isInternal(path) {
			continue
		}
		m.exportFiles[path] = exportFile
		pkg := types.NewPackage(path, name) // a command cannot be imported, so its API is only that it exists
		if name != "main" {
			if pkg, err = m.importer.Import(path); err != nil {
				return nil, err
			}
		}
		m.api.Packages = append(m.api.Packages, pkg)
	}
	return m, nil
}

func (m *module) openExportData(path string) (io.ReadCloser, error) {
	if file, ok := m.exportFiles[path]; ok {
		return os.Open(file)
	}
	file, err := m.list("-export", "-f", "{{.Export}}", path)
	if err != nil {
		return nil, err
	}
	return os.Open(file)
}

// list runs go list in the module.
func (m *module) list(args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command("go", append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Env, cmd.Stderr = m.dir, append(os.Environ(), "GOWORK=off"), &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go list in %s: %w\n%s", m.dir, err, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }

// loadRecord type-checks a record, and returns its public packages. Packages of other modules are taken
// from the dependencies of current.
func loadRecord(text []byte, current *module) (*apidiff.Module, error) {
	r := &recordImporter{
		fset: token.NewFileSet(), others: current.importer,
		sources: map[string][]byte{}, checked: map[string]*types.Package{},
	}
	files := txtar.Parse(text).Files
	for _, f := range files {
		r.sources[f.Name] = f.Data
	}
	api := &apidiff.Module{Path: current.api.Path}
	for _, f := range files {
		pkg, err := r.Import(f.Name)
		if err != nil {
			return nil, err
		}
		if !isInternal(f.Name) {
			api.Packages = append(api.Packages, pkg)
		}
	}
	if len(api.Packages) == 0 {
		return nil, errors.New("it has no public package; run make api-record")
	}
	return api, nil
}

// recordImporter imports a package from a record if it is there.
type recordImporter struct {
	fset    *token.FileSet
	others  types.Importer
	sources map[string][]byte
	checked map[string]*types.Package
}

func (r *recordImporter) Import(path string) (*types.Package, error) {
	if pkg, ok := r.checked[path]; ok {
		return pkg, nil
	}
	source, ok := r.sources[path]
	if !ok {
		return r.others.Import(path)
	}
	file, err := parser.ParseFile(r.fset, path, source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	config := types.Config{Importer: r, IgnoreFuncBodies: true}
	pkg, err := config.Check(path, r.fset, []*ast.File{file}, nil)
	if err != nil {
		return nil, err
	}
	r.checked[path] = pkg
	return pkg, nil
}
