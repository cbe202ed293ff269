// Cachegen writes a caching decorator for an interface.
//
//	go get -tool github.com/cachewrap/cachewrap/decorate/cachegen
//
//	//go:generate go tool cachegen Repository
//
// Each argument names an interface of the package in the current directory. For Repository it writes
// repository_cachegen.go, whose NewCachedRepository takes a RepositoryRules: the family that caches each read,
// and the refs that each write invalidates. Other methods pass through. To decorate an interface of another
// package, declare an alias of it.
//
// With -check it writes nothing, and fails if a file is not current. docs/cachegen.md is the manual.
//
// The command imports only the standard library, so it adds nothing to the module that uses it.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// outputSuffix marks the files that are cachegen's own: it never reads them, and overwrites them unasked.
const outputSuffix = "_cachegen.go"

func main() {
	check := flag.Bool("check", false, "write nothing, and fail if a generated file is not current")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: go tool cachegen [-check] Interface...")
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() == 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(".", flag.Args(), *check, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "cachegen:", err)
		os.Exit(1)
	}
}

// run decorates the named interfaces of the package in dir. It writes no file unless all of them can be.
func run(dir string, interfaces []string, check bool, messages io.Writer) error {
	src, err := load(dir)
	if err != nil {
		return err
	}
	code := map[string][]byte{}
	declared := scope{}
	var notes []string
	for _, name := range interfaces {
		d, err := newDecorator(src, name, declared)
		if err != nil {
			return err
		}
		file := outputName(name)
		if code[file] != nil {
			return fmt.Errorf("two interfaces would be written to %s; name each once, and not by case alone", file)
		}
		code[file], err = render(d)
		if err != nil {
			return err
		}
		for _, m := range d.Methods {
			if m.Refusal != "" {
				notes = append(notes, fmt.Sprintf("cachegen: %s.%s %s\n", name, m.Name, m.Refusal))
			}
		}
	}
	for _, name := range interfaces {
		if err := store(filepath.Join(dir, outputName(name)), code[outputName(name)], check); err != nil {
			return err
		}
	}
	if !check {
		_, err = io.WriteString(messages, strings.Join(notes, ""))
	}
	return err
}

// outputName drops leading underscores, for which the go command would ignore the file.
func outputName(iface string) string {
	return strings.TrimLeft(strings.ToLower(iface), "_") + outputSuffix
}

// store leaves a current file untouched, so that nothing which watches it rebuilds.
func store(path string, code []byte, check bool) error {
	old, err := os.ReadFile(path)
	switch {
	case err != nil && !errors.Is(err, os.ErrNotExist):
		return err
	case bytes.Equal(bytes.ReplaceAll(old, []byte("\r\n"), []byte("\n")), code): // git may convert line ends
		return nil
	case check:
		return fmt.Errorf("%s is not current; run go generate", path)
	}
	return os.WriteFile(path, code, 0o666)
}
