package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/build/constraint"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
)

// source is the package that declares the interfaces. It need not compile: as a rule it uses what cachegen is
// about to write.
type source struct {
	pkg      *types.Package
	files    []*ast.File
	typeErrs []types.Error
}

func load(dir string) (*source, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	self, err := listSources(dir)
	if err != nil {
		return nil, err
	}
	src, fset := &source{}, token.NewFileSet()
	var imports []string
	for _, name := range slices.Concat(self.GoFiles, self.CgoFiles) {
		file, err := parser.ParseFile(fset, filepath.Join(dir, name), nil, parser.ParseComments|parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		src.files = append(src.files, file)
		for _, spec := range file.Imports {
			if path, _ := strconv.Unquote(spec.Path.Value); path != "C" && !slices.Contains(imports, path) {
				imports = append(imports, path)
			}
		}
	}
	exports, err := listExports(dir, imports)
	if err != nil {
		return nil, err
	}
	config := types.Config{
		IgnoreFuncBodies: true,
		FakeImportC:      true,
		Importer: importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) {
			if exports[path].Export == "" {
				return nil, errors.New(exports[path].problem())
			}
			return os.Open(exports[path].Export)
		}),
		Error: func(err error) {
			if typeErr, ok := errors.AsType[types.Error](err); ok {
				src.typeErrs = append(src.typeErrs, typeErr)
			}
		},
	}
	src.pkg, _ = config.Check(self.ImportPath, fset, src.files, nil) // the errors are in typeErrs
	return src, nil
}

// lookUp returns the named interface, once it is sure that all of its methods are known.
func (s *source) lookUp(name string) (*types.TypeName, *types.Interface, error) {
	obj, ok := s.pkg.Scope().Lookup(name).(*types.TypeName)
	if !ok {
		return nil, nil, fmt.Errorf("package %s declares no type %s; for an interface of another package, declare an alias of it here", s.pkg.Name(), name)
	}
	iface, ok := obj.Type().Underlying().(*types.Interface)
	switch {
	case !isComplete(obj.Type()):
		return nil, nil, fmt.Errorf("%s: %w", name, s.brokenType())
	case !ok:
		return nil, nil, fmt.Errorf("%s is not an interface", name)
	case !iface.IsMethodSet():
		return nil, nil, fmt.Errorf("%s is a constraint, which no decorator can implement", name)
	}
	return obj, iface, nil
}

// isComplete is false for an interface that embeds a broken one, whose methods go/types silently leaves out.
func isComplete(t types.Type) bool {
	if iface, ok := t.Underlying().(*types.Interface); ok {
		for embedded := range iface.EmbeddedTypes() {
			if !isComplete(embedded) {
				return false
			}
		}
	}
	return t.Underlying() != types.Typ[types.Invalid]
}

// brokenType lists the errors that can break a type. Those in functions and variables cannot, and most of them
// come from the absence of the output.
func (s *source) brokenType() error {
	errs := []error{errors.New("it uses a type that does not compile")}
	for _, typeErr := range s.typeErrs {
		for _, file := range s.files {
			for _, decl := range file.Decls {
				if gen, ok := decl.(*ast.GenDecl); ok && gen.Tok != token.VAR && holds(gen, typeErr.Pos) {
					errs = append(errs, typeErr)
				}
			}
		}
	}
	return errors.Join(errs...)
}

// buildLine returns the //go:build line of the file that declares obj, if it has one.
func (s *source) buildLine(obj types.Object) string {
	for _, file := range s.files {
		for _, group := range file.Comments {
			for _, comment := range group.List {
				if holds(file, obj.Pos()) && comment.Pos() < file.Package && constraint.IsGoBuild(comment.Text) {
					return comment.Text
				}
			}
		}
	}
	return ""
}

func holds(node ast.Node, pos token.Pos) bool { return node.Pos() <= pos && pos <= node.End() }
