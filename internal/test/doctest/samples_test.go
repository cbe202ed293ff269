package doctest

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	fset     = token.NewFileSet()
	packages = newExportImporter(fset)

	packageClause = regexp.MustCompile(`(?m)^package \w+`)
	unused        = regexp.MustCompile(`declared and not used|imported (as \w+ )?and not used`)
)

// preludes parses the files that declare what the page's fragments take for granted.
func (p page) preludes() ([]*ast.File, error) {
	common, err := parser.ParseFile(fset, "testdata/common.go", nil, 0)
	if err != nil {
		return nil, err
	}
	name := strings.TrimSuffix(filepath.Base(p.path), ".md") + ".go"
	own, err := parser.ParseFile(fset, filepath.Join("testdata", name), nil, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return []*ast.File{common}, nil
	}
	return []*ast.File{common, own}, err
}

// yieldToPage drops the variables of the common prelude that the page declares for itself.
func yieldToPage(common *ast.File, fragments []*ast.File) {
	declared := map[string]bool{}
	for _, file := range fragments {
		for _, decl := range file.Decls {
			for _, name := range variables(decl) {
				declared[name.Name] = true
			}
		}
	}
	for _, decl := range common.Decls {
		for _, name := range variables(decl) {
			if declared[name.Name] {
				name.Name = "_"
			}
		}
	}
}

func variables(decl ast.Decl) (names []*ast.Ident) {
	if group, ok := decl.(*ast.GenDecl); ok && group.Tok == token.VAR {
		for _, spec := range group.Specs {
			names = append(names, spec.(*ast.ValueSpec).Names...)
		}
	}
	return names
}

// parse parses the sample between two texts, with the positions that it has in its page.
func (p page) parse(s sample, before, after string) (*ast.File, error) {
	return parser.ParseFile(fset, "", fmt.Sprintf("%s\n//line %s:%d:1\n%s%s", before, p.path, s.line, s.code, after), 0)
}

// parseFragment parses the sample as declarations, or failing that as the body of a function.
func (p page) parseFragment(s sample, preludes []*ast.File) (*ast.File, error) {
	head := "package sample\n"
	imported := map[string]bool{}
	for _, prelude := range preludes {
		for _, spec := range prelude.Imports {
			if path := spec.Path.Value; !imported[path] {
				imported[path] = true
				head += "import " + path + "\n"
			}
		}
	}
	if file, err := p.parse(s, head, ""); err == nil {
		return file, nil
	}
	return p.parse(s, head+"func _() {", "}")
}

func (p page) brokenSamples() (problems []string) {
	report := func(err error) { problems = append(problems, err.Error()) }
	preludes, err := p.preludes()
	if err != nil {
		return []string{err.Error()}
	}
	var fragments []*ast.File
	for _, s := range p.samples {
		if packageClause.MatchString(s.code) {
			if file, err := p.parse(s, "", ""); err != nil {
				report(err)
			} else {
				_, _ = packages.check("program", []*ast.File{file}, report)
			}
		} else if file, err := p.parseFragment(s, preludes); err != nil {
			report(err)
		} else {
			fragments = append(fragments, file)
		}
	}
	if len(fragments) > 0 {
		yieldToPage(preludes[0], fragments)
		// Not types.Error.Soft, which also covers a type argument that breaks its constraint.
		_, _ = packages.check("sample", append(preludes, fragments...), func(err error) {
			if !unused.MatchString(err.Error()) {
				report(err)
			}
		})
	}
	return problems
}

func TestSamplesCompile(t *testing.T) {
	samples := 0
	for _, p := range manual(t) {
		samples += len(p.samples)
		for _, problem := range p.brokenSamples() {
			t.Error(problem)
		}
	}
	if samples == 0 {
		t.Error("no samples were found")
	}
	t.Logf("%d samples", samples)
}

func TestABrokenSampleIsFound(t *testing.T) {
	for _, c := range []struct{ name, code, want string }{
		{"unused variable", "song := decorate.Wrap(cache, songKey, repo.Song)", ""},
		{"declarations", "func title(s Song) string { return s.Title }", ""},
		{"unknown function", "x := 1\ndecorate.Warp()", "page.md:5:10: undefined: decorate.Warp"},
		{"unknown name", "cache.Invalidate(ctx, nowhere)", "undefined: nowhere"},
		{"wrong argument", `songKey.Entry("42")`, `cannot use "42"`},
		{"wrong number of results", "c := decorate.New()", "assignment mismatch"},
		{"broken constraint", "var c memory.Config[[]int, Song]", "does not satisfy comparable"},
		{"error in a declaration", "func title(s Song) int { return s.Title }", "cannot use s.Title"},
		{"syntax", "x := 1 2", "expected ';'"},
		{"program with an unused import", "package main\nimport \"fmt\"\nfunc main() {}", "not used"},
		{"program that needs a prelude", "package main\nfunc main() { _ = ctx }", "undefined: ctx"},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := parsePage("page.md", "# Page\n\n```go\n"+c.code+"\n```\n\n```sh\nnot Go\n```\n")
			wantProblem(t, p.brokenSamples(), c.want)
		})
	}
}
