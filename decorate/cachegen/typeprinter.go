package main

import (
	"cmp"
	"fmt"
	"go/types"
	"strconv"
	"strings"
)

// typePrinter writes types as the generated file must. Unlike [types.TypeString] it knows what that file cannot name.
type typePrinter struct {
	src        *source
	imports    *imports
	typeParams scope
	// mentioned holds the unqualified identifiers written so far, which no variable may hide.
	mentioned scope
	// err is the first reason why a type could not be written.
	err error
}

func (p *typePrinter) fail(err error) { p.err = cmp.Or(p.err, err) }

// pkg imports a package, and returns its name in the file.
func (p *typePrinter) pkg(path, name string) string {
	name = p.imports.use(path, name)
	p.mentioned[name] = true
	return name
}

func (p *typePrinter) print(t types.Type) string {
	if t.Underlying() == types.Typ[types.Invalid] {
		p.fail(p.src.brokenType())
		return ""
	}
	switch t := t.(type) {
	case *types.Alias:
		if !p.canName(t.Obj()) {
			return p.print(t.Rhs())
		}
		return p.named(t.Obj(), t.TypeArgs())
	case *types.Named:
		return p.named(t.Obj(), t.TypeArgs())
	case *types.TypeParam:
		return t.Obj().Name()
	case *types.Pointer:
		return "*" + p.print(t.Elem())
	case *types.Slice:
		return "[]" + p.print(t.Elem())
	case *types.Array:
		if t.Len() < 0 {
			p.fail(p.src.brokenType())
		}
		return fmt.Sprintf("[%d]%s", t.Len(), p.print(t.Elem()))
	case *types.Map:
		return "map[" + p.print(t.Key()) + "]" + p.print(t.Elem())
	case *types.Chan:
		return p.channel(t)
	case *types.Signature:
		return "func" + p.signature(t)
	case *types.Struct:
		return p.structure(t)
	case *types.Interface:
		return p.iface(t)
	case *types.Union:
		return p.union(t)
	}
	if t == types.Typ[types.UnsafePointer] {
		return p.pkg("unsafe", "unsafe") + ".Pointer"
	}
	return t.String()
}

func (p *typePrinter) isLocal(obj types.Object) bool {
	return obj.Pkg() == nil || obj.Pkg() == p.src.pkg
}

func (p *typePrinter) canName(obj *types.TypeName) bool {
	return p.isLocal(obj) || obj.Exported() && mayImport(p.src.pkg.Path(), obj.Pkg().Path())
}

// requireVisible fails for a field or a method that only another package can declare.
func (p *typePrinter) requireVisible(member types.Object) {
	if !p.isLocal(member) && !member.Exported() {
		p.fail(fmt.Errorf("%s is private to %s; run cachegen in that package", member.Name(), member.Pkg().Path()))
	}
}

func (p *typePrinter) named(obj *types.TypeName, args *types.TypeList) string {
	name := obj.Name()
	switch {
	case !p.canName(obj):
		p.fail(fmt.Errorf("the type %s.%s cannot be named here; run cachegen in the package that declares the method", obj.Pkg().Path(), name))
	case !p.isLocal(obj):
		name = p.pkg(obj.Pkg().Path(), obj.Pkg().Name()) + "." + name
	case p.typeParams[name]:
		p.fail(fmt.Errorf("the type parameter %s hides the type of that name; rename one of them", name))
	default:
		p.mentioned[name] = true
	}
	var printed []string
	for arg := range args.Types() {
		printed = append(printed, p.print(arg))
	}
	return name + bracketed(printed)
}

func (p *typePrinter) channel(t *types.Chan) string {
	elem := p.print(t.Elem())
	switch {
	case t.Dir() == types.SendOnly:
		return "chan<- " + elem
	case t.Dir() == types.RecvOnly:
		return "<-chan " + elem
	case strings.HasPrefix(elem, "<-"): // the arrow would bind to the outer chan
		return "chan (" + elem + ")"
	}
	return "chan " + elem
}

// tuple prints each type of a parameter or result list.
func (p *typePrinter) tuple(vars *types.Tuple, variadic bool) []string {
	var printed []string
	for v := range vars.Variables() {
		printed = append(printed, p.print(v.Type()))
	}
	if last := len(printed) - 1; variadic {
		printed[last] = "..." + strings.TrimPrefix(printed[last], "[]")
	}
	return printed
}

// signature leaves it to gofmt to drop the parentheses that results do not need.
func (p *typePrinter) signature(t *types.Signature) string {
	return "(" + commas(p.tuple(t.Params(), t.Variadic())) + ") (" + commas(p.tuple(t.Results(), false)) + ")"
}

func (p *typePrinter) structure(t *types.Struct) string {
	fields := make([]string, t.NumFields())
	for i := range fields {
		field := t.Field(i)
		p.requireVisible(field)
		fields[i] = p.print(field.Type())
		if !field.Embedded() {
			fields[i] = field.Name() + " " + fields[i]
		}
		switch tag := t.Tag(i); {
		case tag == "":
		case strconv.CanBackquote(tag):
			fields[i] += " `" + tag + "`"
		default:
			fields[i] += " " + strconv.Quote(tag)
		}
	}
	return "struct{" + strings.Join(fields, "; ") + "}"
}

func (p *typePrinter) iface(t *types.Interface) string {
	var elems []string
	for embedded := range t.EmbeddedTypes() {
		elems = append(elems, p.print(embedded))
	}
	for m := range t.ExplicitMethods() {
		p.requireVisible(m)
		elems = append(elems, m.Name()+p.signature(m.Signature()))
	}
	if len(elems) == 0 {
		return "any"
	}
	return "interface{" + strings.Join(elems, "; ") + "}"
}

func (p *typePrinter) union(t *types.Union) string {
	var terms []string
	for term := range t.Terms() {
		text := p.print(term.Type())
		if term.Tilde() {
			text = "~" + text
		}
		terms = append(terms, text)
	}
	return strings.Join(terms, " | ")
}

func commas(items []string) string { return strings.Join(items, ", ") }

// bracketed returns a list of type parameters or type arguments, or nothing for none.
func bracketed(items []string) string {
	if len(items) == 0 {
		return ""
	}
	return "[" + commas(items) + "]"
}
