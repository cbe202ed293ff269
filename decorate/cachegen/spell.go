package main

import (
	"fmt"
	"go/types"
	"strconv"
	"strings"
)

// speller writes types as the generated file must. Unlike [types.TypeString] it knows what that file cannot name.
type speller struct {
	src        *source
	imports    *imports
	typeParams scope
	// mentioned holds the unqualified identifiers written so far, which no variable may hide.
	mentioned scope
	// err is the first reason why a type could not be written.
	err error
}

func (s *speller) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

// pkg imports a package, and returns its name in the file.
func (s *speller) pkg(path, name string) string {
	name = s.imports.use(path, name)
	s.mentioned[name] = true
	return name
}

func (s *speller) spell(t types.Type) string {
	if t.Underlying() == types.Typ[types.Invalid] {
		s.fail(s.src.brokenType())
		return ""
	}
	switch t := t.(type) {
	case *types.Alias:
		if !s.canName(t.Obj()) {
			return s.spell(t.Rhs())
		}
		return s.named(t.Obj(), t.TypeArgs())
	case *types.Named:
		return s.named(t.Obj(), t.TypeArgs())
	case *types.TypeParam:
		return t.Obj().Name()
	case *types.Pointer:
		return "*" + s.spell(t.Elem())
	case *types.Slice:
		return "[]" + s.spell(t.Elem())
	case *types.Array:
		if t.Len() < 0 {
			s.fail(s.src.brokenType())
		}
		return fmt.Sprintf("[%d]%s", t.Len(), s.spell(t.Elem()))
	case *types.Map:
		return "map[" + s.spell(t.Key()) + "]" + s.spell(t.Elem())
	case *types.Chan:
		return s.channel(t)
	case *types.Signature:
		return "func" + s.signature(t)
	case *types.Struct:
		return s.structure(t)
	case *types.Interface:
		return s.iface(t)
	case *types.Union:
		return s.union(t)
	}
	if t == types.Typ[types.UnsafePointer] {
		return s.pkg("unsafe", "unsafe") + ".Pointer"
	}
	return t.String()
}

func (s *speller) isLocal(obj types.Object) bool { return obj.Pkg() == nil || obj.Pkg() == s.src.pkg }

func (s *speller) canName(obj *types.TypeName) bool {
	return s.isLocal(obj) || obj.Exported() && mayImport(s.src.pkg.Path(), obj.Pkg().Path())
}

// requireVisible fails for a field or a method that only another package can declare.
func (s *speller) requireVisible(member types.Object) {
	if !s.isLocal(member) && !member.Exported() {
		s.fail(fmt.Errorf("%s is private to %s; run cachegen in that package", member.Name(), member.Pkg().Path()))
	}
}

func (s *speller) named(obj *types.TypeName, args *types.TypeList) string {
	name := obj.Name()
	switch {
	case !s.canName(obj):
		s.fail(fmt.Errorf("the type %s.%s cannot be named here; run cachegen in the package that declares the method", obj.Pkg().Path(), name))
	case !s.isLocal(obj):
		name = s.pkg(obj.Pkg().Path(), obj.Pkg().Name()) + "." + name
	case s.typeParams[name]:
		s.fail(fmt.Errorf("the type parameter %s hides the type of that name; rename one of them", name))
	default:
		s.mentioned[name] = true
	}
	var spelled []string
	for arg := range args.Types() {
		spelled = append(spelled, s.spell(arg))
	}
	return name + bracketed(spelled)
}

func (s *speller) channel(t *types.Chan) string {
	elem := s.spell(t.Elem())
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

// tuple spells each type of a parameter or result list.
func (s *speller) tuple(vars *types.Tuple, variadic bool) []string {
	var spelled []string
	for v := range vars.Variables() {
		spelled = append(spelled, s.spell(v.Type()))
	}
	if last := len(spelled) - 1; variadic {
		spelled[last] = "..." + strings.TrimPrefix(spelled[last], "[]")
	}
	return spelled
}

// signature leaves it to gofmt to drop the parentheses that results do not need.
func (s *speller) signature(t *types.Signature) string {
	return "(" + commas(s.tuple(t.Params(), t.Variadic())) + ") (" + commas(s.tuple(t.Results(), false)) + ")"
}

func (s *speller) structure(t *types.Struct) string {
	fields := make([]string, t.NumFields())
	for i := range fields {
		field := t.Field(i)
		s.requireVisible(field)
		if fields[i] = s.spell(field.Type()); !field.Embedded() {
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

func (s *speller) iface(t *types.Interface) string {
	var elems []string
	for embedded := range t.EmbeddedTypes() {
		elems = append(elems, s.spell(embedded))
	}
	for m := range t.ExplicitMethods() {
		s.requireVisible(m)
		elems = append(elems, m.Name()+s.signature(m.Signature()))
	}
	if len(elems) == 0 {
		return "any"
	}
	return "interface{" + strings.Join(elems, "; ") + "}"
}

func (s *speller) union(t *types.Union) string {
	var terms []string
	for term := range t.Terms() {
		text := s.spell(term.Type())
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
