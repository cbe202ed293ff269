package main

import (
	"fmt"
	"go/token"
	"go/types"
	"slices"
	"strings"
)

const modulePath = "github.com/cachewrap/cachewrap"

// decorator is one generated file, with every name chosen and every type printed. The template lays it out.
type decorator struct {
	BuildLine, Package, Imports string
	// TypeParams declares the interface's type parameters, and TypeArgs passes them on.
	Interface, TypeParams, TypeArgs string

	// What the file declares.
	New, Rules, Reads, Batches, Writes, Struct string
	// Funcs is the one field of Struct.
	Funcs string
	// What the file calls the packages that it needs.
	Context, Errors, Decorate, Keys string

	Var variables
	// Methods is all of them. The other lists are those that have a field in Reads, Batches and Writes, and
	// those that have none in Reads.
	Methods, Readable, Batchable, Writable, Refused []*method
}

// variables names those of the constructor. Receiver also serves the methods.
type variables struct {
	Cache, Next, Rules, Receiver, Family, Read, Refs, Write string
}

// newDecorator adds the names that the file declares to declared, which all files of a run share.
func newDecorator(src *source, name string, declared scope) (*decorator, error) {
	obj, iface, err := src.lookUp(name)
	if err != nil {
		return nil, err
	}
	d := &decorator{BuildLine: src.buildLine(obj), Package: src.pkg.Name(), Interface: name}
	funcs := slices.SortedFunc(iface.Methods(), func(a, b *types.Func) int { return strings.Compare(a.Name(), b.Name()) })
	members := scope{}
	for _, fn := range funcs {
		d.add(newMethod(fn))
		members[fn.Name()] = true
	}
	if len(d.Writable) == 0 {
		return nil, fmt.Errorf("%s has no method that returns an error, so none can be cached or invalidate", name)
	}
	d.Funcs = members.fresh("funcs")

	// Names are chosen from the outside in, so that each avoids those which it could hide.
	params := typeParamsOf(obj)
	if err := d.declare(src.pkg, declared); err != nil {
		return nil, err
	}
	p := &typePrinter{
		src:        src,
		imports:    &imports{taken: declared.with(src.pkg.Scope().Names()...).with(params.names...), specs: map[string]importSpec{}},
		typeParams: scope{}.with(params.names...),
		mentioned:  declared.with(params.names...).with(name),
	}
	d.Context, d.Errors = p.pkg("context", "context"), p.pkg("errors", "errors")
	d.Decorate, d.Keys = p.pkg(modulePath+"/decorate", "decorate"), p.pkg(modulePath+"/keys", "keys")
	d.TypeParams, d.TypeArgs = params.declaration(p), bracketed(params.names)
	if p.err != nil {
		return nil, fmt.Errorf("%s: %w", name, p.err)
	}
	for _, m := range d.Methods {
		m.printTypes(p, d.TypeArgs)
		if p.err != nil {
			return nil, fmt.Errorf("%s.%s: %w", name, m.Name, p.err)
		}
	}
	d.Imports = p.imports.lines()

	v := p.mentioned
	d.Var = variables{
		Cache: v.fresh("cache"), Next: v.fresh("next"), Rules: v.fresh("rules"), Receiver: v.fresh("cached"),
		Family: v.fresh("family"), Read: v.fresh("read"), Refs: v.fresh("refs"), Write: v.fresh("write"),
	}
	inBodies := declared.with(params.names...).with(d.Context, d.Var.Next, d.Var.Receiver, d.Var.Read, d.Var.Refs, d.Var.Write)
	for _, m := range d.Methods {
		m.nameVariables(inBodies.with(), d.Context)
	}
	return d, nil
}

func (d *decorator) add(m *method) {
	d.Methods = append(d.Methods, m)
	if m.Writable {
		d.Writable = append(d.Writable, m)
	}
	if m.Batchable {
		d.Batchable = append(d.Batchable, m)
	}
	if m.Refusal == "" {
		d.Readable = append(d.Readable, m)
	} else {
		d.Refused = append(d.Refused, m)
	}
}

// declare names the file's declarations. Users write those names, so a clash with one of theirs is an error and
// not a reason to pick another. The struct is the exception, since nobody names it.
func (d *decorator) declare(pkg *types.Package, declared scope) error {
	title, constructor := exported(d.Interface), "newCached"
	if token.IsExported(d.Interface) {
		constructor = "NewCached"
	}
	var names []string
	claim := func(name string) string {
		name = declared.fresh(name)
		names = append(names, name)
		return name
	}
	d.New, d.Rules, d.Writes = claim(constructor+title), claim(d.Interface+"Rules"), claim(d.Interface+"Writes")
	if len(d.Readable) > 0 {
		d.Reads = claim(d.Interface + "Reads")
	}
	if len(d.Batchable) > 0 {
		d.Batches = claim(d.Interface + "Batches")
	}
	for _, m := range d.Readable {
		if len(m.shape.args) > 1 {
			m.Args = &record{Name: claim(d.Interface + exported(m.Name) + "Args")}
		}
		if len(m.shape.values) > 1 {
			m.Results = &record{Name: claim(d.Interface + exported(m.Name) + "Results")}
		}
	}
	for _, name := range names {
		if pkg.Scope().Lookup(name) != nil {
			return fmt.Errorf("%s needs the name %s, which package %s already declares; rename that, or decorate an alias of %[1]s", d.Interface, name, pkg.Name())
		}
	}
	d.Struct = declared.with(pkg.Scope().Names()...).fresh("cached" + title)
	declared[d.Struct] = true
	return nil
}

// typeParams is those of a generic interface, with names also for the blank ones.
type typeParams struct {
	list  *types.TypeParamList
	names []string
}

func typeParamsOf(obj *types.TypeName) typeParams {
	var p typeParams
	if generic, ok := obj.Type().(interface{ TypeParams() *types.TypeParamList }); ok {
		p.list = generic.TypeParams()
	}
	for param := range p.list.TypeParams() {
		p.names = append(p.names, param.Obj().Name())
	}
	taken := scope{}.with(p.names...).with(obj.Pkg().Scope().Names()...)
	for i, name := range p.names {
		if name == "_" {
			p.names[i] = taken.fresh("T")
		}
	}
	return p
}

func (t typeParams) declaration(p *typePrinter) string {
	declarations := make([]string, len(t.names))
	for i, name := range t.names {
		declarations[i] = name + " " + p.print(t.list.At(i).Constraint())
	}
	return bracketed(declarations)
}
