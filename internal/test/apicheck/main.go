// Command apicheck fails if a module's public API is incompatible with a recorded one, as apidiff judges it.
//
//	apicheck RECORD DIR      compare the module in DIR with the record
//	apicheck -w RECORD DIR   write the record of the module in DIR
//
// The record is Go source: the declarations of each public package, with empty bodies. Unlike the export data
// that the apidiff command saves, it can be read in a review, holds no file names, and means the same to
// every Go release. Checking against it needs no git history.
//
// Unexported fields are free to change, as long as a comparable struct stays comparable. But apidiff knows a type
// by its package, so a type that a public declaration names must stay in its package, even if it is unexported.
// To move the fields of such a type, define it in terms of the internal one: type settings engine.Settings.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"

	"golang.org/x/exp/apidiff"
)

func main() {
	write := flag.Bool("w", false, "write the record, and do not check against it")
	release := flag.String("release", "", "with -w, the name of the release, for the record's heading")
	flag.Parse()

	var err error
	switch {
	case flag.NArg() != 2:
		err = errors.New("usage: apicheck [-w [-release NAME]] RECORD DIR")
	case *write:
		err = record(flag.Arg(0), flag.Arg(1), *release)
	default:
		err = check(flag.Arg(0), flag.Arg(1))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "apicheck:", err)
		os.Exit(1)
	}
}

// check returns an error that lists the incompatible changes between the record in file and the module in dir.
func check(file, dir string) error {
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	current, err := loadModule(dir)
	if err != nil {
		return err
	}
	released, err := loadRecord(text, current)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	var broken []string
	for _, change := range apidiff.ModuleChanges(released, current.api).Changes {
		if !change.Compatible {
			broken = append(broken, change.Message)
		}
	}
	if len(broken) > 0 {
		return fmt.Errorf("these changes break users of the release:\n\t%s\n"+
			"Undo them. If they are meant for a new release, commit them and run make api-record RELEASE=<commit>",
			strings.Join(broken, "\n\t"))
	}
	return nil
}

// record writes the API of the module in dir to file. It first reads the record back and compares it with
// the module, so that a declaration that it cannot express is an error and not a gap in the check.
func record(file, dir, release string) error {
	m, err := loadModule(dir)
	if err != nil {
		return err
	}
	text, err := declarations(m.api, release)
	if err != nil {
		return err
	}
	recorded, err := loadRecord(text, m)
	if err != nil {
		return fmt.Errorf("the record cannot be read back: %w", err)
	}
	for _, report := range []apidiff.Report{apidiff.ModuleChanges(recorded, m.api), apidiff.ModuleChanges(m.api, recorded)} {
		if len(report.Changes) > 0 {
			return fmt.Errorf("the record would differ from the module:\n%s", report)
		}
	}
	return os.WriteFile(file, text, 0o644)
}
