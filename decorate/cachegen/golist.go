package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// listed is what go list says of a package.
type listed struct {
	ImportPath        string
	GoFiles, CgoFiles []string
	Export            string
	Error             *struct{ Err string }
	DepsErrors        []struct{ Err string }
}

// problem says why p has no files, or no export data.
func (p listed) problem() string {
	switch {
	case p.Error != nil:
		return strings.TrimSpace(p.Error.Err)
	case len(p.DepsErrors) > 0:
		return strings.TrimSpace(p.DepsErrors[0].Err)
	}
	return "it does not build"
}

// listSources lists the package in dir, an absolute path, as if cachegen had never run. So earlier output can
// neither stop a run nor change its result.
func listSources(dir string) (listed, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return listed{}, err
	}
	hidden := map[string]string{}
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), outputSuffix) {
			hidden[filepath.Join(dir, entry.Name())] = ""
		}
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{hidden})
	if err != nil {
		return listed{}, err
	}
	temp, err := os.MkdirTemp("", "cachegen")
	if err != nil {
		return listed{}, err
	}
	defer func() { _ = os.RemoveAll(temp) }()
	path := filepath.Join(temp, "overlay.json")
	if err := os.WriteFile(path, overlay, 0o600); err != nil {
		return listed{}, err
	}
	packages, err := goList(dir, "-find", "-overlay", path, "-json=ImportPath,GoFiles,CgoFiles,Error", ".")
	if err != nil {
		return listed{}, err
	}
	for _, p := range packages {
		if len(p.GoFiles)+len(p.CgoFiles) == 0 {
			return listed{}, fmt.Errorf("no package to read: %s", p.problem())
		}
		return p, nil
	}
	return listed{}, fmt.Errorf("no package to read in %s", dir)
}

// listExports compiles the packages, or finds them in the build cache, and returns them by import path.
func listExports(dir string, paths []string) (map[string]listed, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	return goList(dir, append([]string{"-export", "-json=ImportPath,Export,Error,DepsErrors", "--"}, paths...)...)
}

func goList(dir string, args ...string) (map[string]listed, error) {
	var stderr bytes.Buffer
	cmd := exec.Command("go", append([]string{"list", "-e"}, args...)...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w\n%s", err, bytes.TrimSpace(stderr.Bytes()))
	}
	packages := map[string]listed{}
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p listed
		if err := decoder.Decode(&p); err != nil {
			return nil, fmt.Errorf("reading the output of go list: %w", err)
		}
		packages[p.ImportPath] = p
	}
	return packages, nil
}
