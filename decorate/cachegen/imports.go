package main

import (
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
)

// imports names the packages that one file uses.
type imports struct {
	taken scope
	specs map[string]importSpec // by path
}

type importSpec struct {
	name string
	// explicit says that a reader could not tell the name from the path.
	explicit bool
}

// use imports a package, and returns what the file calls it.
func (im *imports) use(importPath, name string) string {
	if _, ok := im.specs[importPath]; !ok {
		local := im.taken.fresh(name)
		im.specs[importPath] = importSpec{name: local, explicit: local != name || local != path.Base(importPath)}
	}
	return im.specs[importPath].name
}

// lines returns the inside of the import declaration, with the standard library first.
func (im *imports) lines() string {
	var standard, others []string
	for _, importPath := range slices.Sorted(maps.Keys(im.specs)) {
		line := strconv.Quote(importPath)
		if spec := im.specs[importPath]; spec.explicit {
			line = spec.name + " " + line
		}
		if host, _, _ := strings.Cut(importPath, "/"); strings.Contains(host, ".") {
			others = append(others, line)
		} else {
			standard = append(standard, line)
		}
	}
	return strings.Join(standard, "\n") + "\n\n" + strings.Join(others, "\n")
}

// mayImport applies the go command's rule for internal packages.
func mayImport(importer, imported string) bool {
	at := strings.LastIndex("/"+imported+"/", "/internal/")
	return at < 0 || at > 0 && strings.HasPrefix(importer+"/", imported[:at])
}
