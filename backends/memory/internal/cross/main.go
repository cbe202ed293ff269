// Command cross type-checks packages, and all that they import, for other platforms.
//
//	cross 'js/wasm linux/arm' ./decorate
//
// It finds what a build would: a missing file or system call, a constant that overflows. A build also generates
// code for the standard library of each platform, which takes minutes.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 3 {
		log.Fatal("usage: cross 'GOOS/GOARCH ...' package ...")
	}
	c := checker{positions: token.NewFileSet(), parsed: map[string]*ast.File{}}
	for platform := range strings.FieldsSeq(os.Args[1]) {
		if err := c.check(platform, os.Args[2:]); err != nil {
			log.Fatalf("%s: %v", platform, err)
		}
		fmt.Println("ok", platform)
	}
}

// checker parses each file once for all platforms.
type checker struct {
	positions *token.FileSet
	parsed    map[string]*ast.File
}

// listed is a package as go list describes it.
type listed struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string
	Standard        bool
}

func (c checker) check(platform string, patterns []string) error {
	goos, goarch, ok := strings.Cut(platform, "/")
	if !ok {
		return errors.New("a platform is written GOOS/GOARCH")
	}
	list := exec.Command("go", append([]string{"list", "-deps", "-json=ImportPath,Dir,GoFiles,ImportMap,Standard"}, patterns...)...)
	list.Env, list.Stderr = append(os.Environ(), "GOOS="+goos, "GOARCH="+goarch, "CGO_ENABLED=0"), os.Stderr
	out, err := list.Output()
	if err != nil {
		return fmt.Errorf("go list: %w", err)
	}
	// A package is listed after those that it imports.
	checked := map[string]*types.Package{"unsafe": types.Unsafe}
	for packages := json.NewDecoder(bytes.NewReader(out)); packages.More(); {
		var p listed
		if err := packages.Decode(&p); err != nil {
			return err
		}
		if checked[p.ImportPath] != nil {
			continue
		}
		files, err := c.parse(p)
		if err != nil {
			return err
		}
		cfg := types.Config{Importer: importer{checked, p.ImportMap}, Sizes: types.SizesFor("gc", goarch), IgnoreFuncBodies: p.Standard}
		checked[p.ImportPath], err = cfg.Check(p.ImportPath, c.positions, files, nil)
		if err != nil {
			return err
		}
	}
	return nil
}

func (c checker) parse(p listed) (files []*ast.File, err error) {
	for _, name := range p.GoFiles {
		path := filepath.Join(p.Dir, name)
		if c.parsed[path] == nil {
			c.parsed[path], err = parser.ParseFile(c.positions, path, nil, parser.SkipObjectResolution)
			if err != nil {
				return nil, err
			}
		}
		files = append(files, c.parsed[path])
	}
	return files, nil
}

type importer struct {
	checked map[string]*types.Package
	// vendored maps an import to where the standard library keeps its copy.
	vendored map[string]string
}

func (i importer) Import(path string) (*types.Package, error) {
	if actual, ok := i.vendored[path]; ok {
		path = actual
	}
	if p := i.checked[path]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("%s was not listed", path)
}
