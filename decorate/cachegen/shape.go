package main

import (
	"cmp"
	"fmt"
	"go/types"
	"slices"
	"strconv"
)

// shape is a method's signature, taken apart as a cache sees it.
type shape struct {
	// context is the position of the first context among the parameters, or -1.
	context int
	// args is all other parameters.
	args []*types.Var
	// fails says that the last result is an error, and values is the results other than that.
	fails  bool
	values []*types.Var
}

func shapeOf(sig *types.Signature) shape {
	s := shape{args: slices.Collect(sig.Params().Variables()), values: slices.Collect(sig.Results().Variables())}
	s.context = slices.IndexFunc(s.args, func(v *types.Var) bool { return isContext(v.Type()) })
	if s.context >= 0 {
		s.args = slices.Delete(s.args, s.context, s.context+1)
	}
	if last := len(s.values) - 1; last >= 0 && types.Identical(s.values[last].Type(), types.Universe.Lookup("error").Type()) {
		s.fails, s.values = true, s.values[:last]
	}
	return s
}

// refusal says why the method cannot be cached, as the rest of a sentence that starts with its name. It is empty
// for one that can.
func (s shape) refusal() string {
	const cannot = "cannot be cached: "
	switch {
	case !s.fails:
		return "can neither be cached nor invalidate: its last result is not an error"
	case len(s.values) == 0:
		return cannot + "it returns only an error"
	case s.context < 0:
		return cannot + "it takes no context.Context"
	}
	for i, arg := range s.args {
		if what := nonDataIn(arg.Type(), nil); what != "" {
			return fmt.Sprintf("%sits argument %s holds %s, which cannot be part of a key", cannot, cmp.Or(givenName(arg), strconv.Itoa(i+1)), what)
		}
	}
	for _, value := range s.values {
		if what := nonDataIn(value.Type(), nil); what != "" {
			return fmt.Sprintf("%sits result holds %s, which cannot be stored", cannot, what)
		}
	}
	return ""
}

// batch returns the result of a method that takes a []K and gives a map[K]V, and nil for any other.
func (s shape) batch() *types.Map {
	if len(s.args) != 1 || len(s.values) != 1 {
		return nil
	}
	list, isList := s.args[0].Type().Underlying().(*types.Slice)
	byKey, isMap := s.values[0].Type().Underlying().(*types.Map)
	if !isList || !isMap || !types.Identical(list.Elem(), byKey.Key()) {
		return nil
	}
	return byKey
}

// nonDataIn names a part of t that is not data, if there is one. It does not look inside named structs: some, such
// as protobuf messages, are keyed and stored by rules of their own, so decorate.Define checks those.
func nonDataIn(t types.Type, enclosing []types.Type) string {
	t = types.Unalias(t)
	if slices.Contains(enclosing, t) {
		return ""
	}
	if isContext(t) {
		return "a context"
	}
	enclosing = append(enclosing, t)
	switch u := t.Underlying().(type) {
	case *types.Signature:
		return "a function"
	case *types.Chan:
		return "a channel"
	case *types.Basic:
		if u.Kind() == types.UnsafePointer {
			return "an unsafe.Pointer"
		}
	case *types.Map:
		return cmp.Or(nonDataIn(u.Key(), enclosing), nonDataIn(u.Elem(), enclosing))
	case interface{ Elem() types.Type }:
		return nonDataIn(u.Elem(), enclosing)
	case *types.Struct:
		if t != u {
			return ""
		}
		for field := range u.Fields() {
			if what := nonDataIn(field.Type(), enclosing); what != "" {
				return what
			}
		}
	}
	return ""
}

func isContext(t types.Type) bool {
	named, ok := types.Unalias(t).(*types.Named)
	return ok && named.Obj().Name() == "Context" && named.Obj().Pkg().Path() == "context"
}
