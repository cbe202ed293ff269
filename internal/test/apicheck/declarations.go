package main

import (
	"bytes"
	"fmt"
	"go/constant"
	"go/format"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/txtar"
)

// declarations returns a txtar archive with one Go file for each package. It declares the exported names of the
// public packages, and every type of the module that those mention.
func declarations(api *apidiff.Module, release string) ([]byte, error) {
	s := &surface{module: api.Path, objects: map[types.Object]bool{}, interfaceMethods: map[string]bool{}}
	packages := map[string]*types.Package{}
	for _, pkg := range api.Packages {
		packages[pkg.Path()] = pkg
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				s.objects[pkg.Scope().Lookup(name)] = true
			}
		}
	}
	s.complete()
	for obj := range s.objects {
		packages[obj.Pkg().Path()] = obj.Pkg()
	}

	heading := fmt.Sprintf("The public API of the release %s. Written by make api-record; do not edit.\n\n", release)
	archive := &txtar.Archive{Comment: []byte(heading)}
	for _, path := range slices.Sorted(maps.Keys(packages)) {
		source, err := s.source(packages[path])
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		archive.Files = append(archive.Files, txtar.File{Name: path, Data: source})
	}
	return txtar.Format(archive), nil
}

// surface is the package-level objects of a module that its users can reach.
type surface struct {
	module  string
	objects map[types.Object]bool
	// interfaceMethods has the IDs of the methods of reachable interfaces. An unexported method matters only
	// if it is one of these, because it then decides whether its type implements the interface.
	interfaceMethods map[string]bool
}

// complete adds what the objects mention, until there is nothing to add.
func (s *surface) complete() {
	for size := 0; size != len(s.objects)+len(s.interfaceMethods); {
		size = len(s.objects) + len(s.interfaceMethods)
		for obj := range s.objects {
			s.add(obj.Type())
			if _, ok := obj.(*types.TypeName); ok {
				s.addDefinition(obj.Type())
			}
		}
	}
}

func (s *surface) addDefinition(t types.Type) {
	switch t := t.(type) {
	case *types.Alias:
		s.addConstraints(t.TypeParams())
		s.add(t.Rhs())
	case *types.Named:
		s.addConstraints(t.TypeParams())
		s.add(visibleUnderlying(t))
		for _, m := range s.methods(t) {
			s.add(m.Type())
		}
	}
}

func (s *surface) addConstraints(params *types.TypeParamList) {
	for p := range params.TypeParams() {
		s.add(p.Constraint())
	}
}

// add adds the module's types whose names appear in t.
func (s *surface) add(t types.Type) {
	switch t := t.(type) {
	case interface { // a defined type or an alias
		Obj() *types.TypeName
		TypeArgs() *types.TypeList
	}:
		if pkg := t.Obj().Pkg(); pkg != nil && strings.HasPrefix(pkg.Path()+"/", s.module+"/") {
			s.objects[pkg.Scope().Lookup(t.Obj().Name())] = true
		}
		for arg := range t.TypeArgs().Types() {
			s.add(arg)
		}
	case *types.Map:
		s.add(t.Key())
		s.add(t.Elem())
	case interface{ Elem() types.Type }:
		s.add(t.Elem())
	case *types.Signature:
		s.addConstraints(t.TypeParams())
		s.add(t.Params())
		s.add(t.Results())
	case *types.Tuple:
		for v := range t.Variables() {
			s.add(v.Type())
		}
	case *types.Struct:
		for f := range t.Fields() {
			s.add(f.Type())
		}
	case *types.Interface:
		for m := range t.ExplicitMethods() {
			s.interfaceMethods[m.Id()] = true
			s.add(m.Type())
		}
		for embedded := range t.EmbeddedTypes() {
			s.add(embedded)
		}
	case *types.Union:
		for term := range t.Terms() {
			s.add(term.Type())
		}
	}
}

// methods returns the methods of t that are part of the API, by name.
func (s *surface) methods(t *types.Named) []*types.Func {
	methods := slices.DeleteFunc(slices.Collect(t.Methods()), func(m *types.Func) bool {
		return !m.Exported() && !s.interfaceMethods[m.Id()]
	})
	slices.SortFunc(methods, func(a, b *types.Func) int { return strings.Compare(a.Name(), b.Name()) })
	return methods
}

// visibleUnderlying is t.Underlying, without a struct's unexported fields. Embedded ones stay, since they can
// promote exported names. A struct that is not comparable gets a blank field that keeps it so.
func visibleUnderlying(t *types.Named) types.Type {
	all, ok := t.Underlying().(*types.Struct)
	if !ok {
		return t.Underlying()
	}
	var fields []*types.Var
	for f := range all.Fields() {
		if f.Exported() || f.Embedded() {
			fields = append(fields, f)
		}
	}
	if !types.Comparable(all) && types.Comparable(types.NewStruct(fields, nil)) {
		anyFunc := types.NewSignatureType(nil, nil, nil, nil, nil, false)
		fields = append(fields, types.NewField(token.NoPos, t.Obj().Pkg(), "_", anyFunc, false))
	}
	return types.NewStruct(fields, nil)
}

// source returns the file that declares the objects of pkg.
func (s *surface) source(pkg *types.Package) ([]byte, error) {
	f := &file{pkg: pkg, imports: map[string]string{}}
	for _, name := range pkg.Scope().Names() {
		obj := pkg.Scope().Lookup(name)
		if !s.objects[obj] {
			continue
		}
		f.declare(obj)
		if t, ok := obj.Type().(*types.Named); ok && t.Obj() == obj {
			for _, m := range s.methods(t) {
				f.declare(m)
			}
		}
	}
	var out bytes.Buffer
	fmt.Fprintf(&out, "package %s\n", pkg.Name())
	for _, name := range slices.Sorted(maps.Keys(f.imports)) {
		fmt.Fprintf(&out, "import %s %q\n", name, f.imports[name])
	}
	out.Write(f.body.Bytes())
	return format.Source(out.Bytes())
}

// file is the source of one package, while it is written.
type file struct {
	pkg *types.Package
	// imports has import paths by the name that the file uses for them.
	imports map[string]string
	body    bytes.Buffer
}

func (f *file) declare(obj types.Object) {
	switch obj := obj.(type) {
	case *types.Const:
		typeName, value := "", obj.Val().ExactString()
		if basic, ok := obj.Type().(*types.Basic); !ok || basic.Info()&types.IsUntyped == 0 {
			typeName = f.text(obj.Type())
		}
		if obj.Val().Kind() == constant.Float {
			value = "1.0 * " + value // the value is a fraction, which must not be read as a division of integers
		}
		fmt.Fprintf(&f.body, "const %s %s = %s\n", obj.Name(), typeName, value)
	case *types.Var:
		fmt.Fprintf(&f.body, "var %s %s\n", obj.Name(), f.text(obj.Type()))
	case *types.Func:
		receiver := ""
		if r := obj.Signature().Recv(); r != nil {
			receiver = "(" + f.text(r.Type()) + ")"
		}
		fmt.Fprintf(&f.body, "func %s %s%s {}\n", receiver, obj.Name(), strings.TrimPrefix(f.text(obj.Type()), "func"))
	case *types.TypeName:
		// The text of a generic type that is not instantiated has its type parameters and their constraints.
		switch t := obj.Type().(type) {
		case *types.Alias:
			fmt.Fprintf(&f.body, "type %s = %s\n", f.text(t), f.text(t.Rhs()))
		case *types.Named:
			fmt.Fprintf(&f.body, "type %s %s\n", f.text(t), f.text(visibleUnderlying(t)))
		}
	}
}

func (f *file) text(t types.Type) string { return types.TypeString(t, f.importName) }

// importName imports pkg under a name that nothing else in the file has.
func (f *file) importName(pkg *types.Package) string {
	if pkg == f.pkg {
		return ""
	}
	for name := pkg.Name(); ; name += "_" {
		if path, taken := f.imports[name]; path == pkg.Path() || !taken && f.pkg.Scope().Lookup(name) == nil {
			f.imports[name] = pkg.Path()
			return name
		}
	}
}
