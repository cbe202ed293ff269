package main

import (
	"go/types"
	"slices"
	"strconv"
)

// method is one method of the interface, as pieces of code for the template.
type method struct {
	fn    *types.Func
	shape shape

	Name string
	// Refusal is empty if the method can be cached.
	Refusal             string
	Batchable, Writable bool
	// Direct says that the method has the very signature that decorate wraps, and needs no adapter.
	Direct, DirectBatch bool

	// Args and Results bundle several arguments or results. They are nil where there is at most one.
	Args, Results *record
	// The type arguments of the method's family as a read, and as a batch.
	Arg, Result, BatchArg, BatchResult string

	paramTypes, ResultTypes []string

	// Params declares the parameters, and Forward passes them on.
	Params, Forward string
	// Ctx is the call's context, and Key its argument for the family.
	Ctx, Key string
	// Values and Err are variables for the results, and NamedResults declares them. Bundle is one for Results.
	Values                    []string
	Err, NamedResults, Bundle string
}

// record is a generated struct.
type record struct {
	Name   string
	Fields []field
}

type field struct{ Name, Type string }

func newMethod(fn *types.Func) *method {
	s := shapeOf(fn.Signature())
	m := &method{fn: fn, shape: s, Name: fn.Name(), Refusal: s.refusal(), Writable: s.fails}
	m.Direct = s.context == 0 && len(s.args) == 1 && len(s.values) == 1 && !fn.Signature().Variadic()
	m.Batchable = m.Refusal == "" && s.batch() != nil
	m.DirectBatch = m.Batchable && m.Direct && isUnnamed(s.args[0].Type()) && isUnnamed(s.values[0].Type())
	return m
}

func isUnnamed(t types.Type) bool { return types.Unalias(t) == t.Underlying() }

func (m *method) printTypes(p *typePrinter, typeArgs string) {
	sig := m.fn.Signature()
	p.requireVisible(m.fn)
	m.paramTypes, m.ResultTypes = p.tuple(sig.Params(), sig.Variadic()), p.tuple(sig.Results(), false)
	if m.Refusal != "" {
		return
	}
	m.Arg = printAsOne(p, m.shape.args, m.Args, "Arg", typeArgs)
	m.Result = printAsOne(p, m.shape.values, m.Results, "Result", typeArgs)
	if m.Batchable {
		m.BatchArg, m.BatchResult = p.print(m.shape.batch().Key()), p.print(m.shape.batch().Elem())
	}
}

// printAsOne returns the one type that holds all of vars. For several that is r, whose fields it fills in.
func printAsOne(p *typePrinter, vars []*types.Var, r *record, unnamed, typeArgs string) string {
	switch len(vars) {
	case 0:
		return "struct{}"
	case 1:
		return p.print(vars[0].Type())
	}
	wanted := make([]string, len(vars))
	for i, v := range vars {
		wanted[i] = exported(givenName(v))
	}
	for i, name := range (scope{}).freshAll(wanted, func(i int) string { return unnamed + strconv.Itoa(i+1) }) {
		r.Fields = append(r.Fields, field{Name: name, Type: p.print(vars[i].Type())})
	}
	return r.Name + typeArgs
}

// nameVariables names the parameters and results, avoiding what the method's bodies mention.
func (m *method) nameVariables(taken scope, contextPackage string) {
	params := taken.freshAll(givenNames(m.fn.Signature().Params()), func(i int) string {
		switch {
		case i == m.shape.context:
			return "ctx"
		case i > m.shape.context && m.shape.context >= 0:
			return "arg" + strconv.Itoa(i)
		}
		return "arg" + strconv.Itoa(i+1)
	})
	m.Params, m.Forward = declaration(params, m.paramTypes), m.arguments(params)

	m.Ctx = contextPackage + ".Background()"
	if at := m.shape.context; at >= 0 {
		m.Ctx = params[at]
		params = slices.Delete(params, at, at+1)
	}
	switch {
	case m.Args != nil:
		for i, f := range m.Args.Fields {
			params[i] = f.Name + ": " + params[i]
		}
		m.Key = m.Arg + "{" + commas(params) + "}"
	case len(params) == 1:
		m.Key = params[0]
	default:
		m.Key = "struct{}{}"
	}

	if m.Writable {
		last := len(m.shape.values)
		results := taken.freshAll(givenNames(m.fn.Signature().Results()), func(i int) string {
			if i == last {
				return "err"
			}
			return "result"
		})
		m.Values, m.Err, m.NamedResults = results[:last], results[last], declaration(results, m.ResultTypes)
		m.Bundle = taken.fresh("results")
	}
}

// ForwardFromKey is the arguments with which a loader calls the method, given its own ctx and arg.
func (m *method) ForwardFromKey() string {
	var args []string
	switch {
	case m.Args != nil:
		args = m.Args.Selectors("arg")
	case len(m.shape.args) == 1:
		args = []string{"arg"}
	}
	return m.arguments(slices.Insert(args, m.shape.context, "ctx"))
}

// TakesArgument is false for a method that has only a context.
func (m *method) TakesArgument() bool { return len(m.shape.args) > 0 }

func (m *method) arguments(args []string) string {
	if m.fn.Signature().Variadic() {
		return commas(args) + "..."
	}
	return commas(args)
}

// Selectors returns each field of the variable v.
func (r *record) Selectors(v string) []string {
	selectors := make([]string, len(r.Fields))
	for i, f := range r.Fields {
		selectors[i] = v + "." + f.Name
	}
	return selectors
}

func givenNames(vars *types.Tuple) []string {
	var names []string
	for v := range vars.Variables() {
		names = append(names, givenName(v))
	}
	return names
}

func declaration(names, typeTexts []string) string {
	pairs := make([]string, len(names))
	for i, name := range names {
		pairs[i] = name + " " + typeTexts[i]
	}
	return commas(pairs)
}
