package keytext

import (
	"fmt"
	"reflect"
	"strings"
	"sync"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// dynamicTypes compiles, for one key, the types that turn up inside interfaces. It is bounded by
// the number of types in the program.
type dynamicTypes struct {
	byType sync.Map // reflect.Type to *dynamicType
	byName sync.Map // string to reflect.Type
}

type dynamicType struct {
	err    error
	name   string  // escaped
	encode encoder // as one leaf
	flat   flat    // as an argument
}

func (d *dynamicTypes) of(t reflect.Type) *dynamicType {
	known, ok := d.byType.Load(t)
	if !ok {
		known, _ = d.byType.LoadOrStore(t, d.compile(t))
	}
	return known.(*dynamicType)
}

func (d *dynamicTypes) compile(t reflect.Type) *dynamicType {
	compiled := &dynamicType{name: Escape(typeName(t))}
	// Types declared in two functions of a package can share a name, and nothing else that tells
	// them apart is the same in every process.
	if first, _ := d.byName.LoadOrStore(compiled.name, t); first != t {
		compiled.err = fmt.Errorf("two types are called %s; rename one, or declare it outside its function", t)
		return compiled
	}
	c := newCompiler(d)
	compiled.encode, compiled.err = c.encoder(t, describe(t))
	if compiled.err == nil {
		compiled.flat, compiled.err = c.flattenArgument(t, false)
	}
	return compiled
}

// interfaceEncoder writes an interface that is not nil as type(value).
func (d *dynamicTypes) interfaceEncoder(t reflect.Type) encoder {
	return func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
		v := reflect.NewAt(t, p).Elem().Elem()
		held := d.of(v.Type())
		if held.err != nil {
			return dst, held.err
		}
		dst, err := held.encode(append(append(dst, held.name...), '('), typewalk.Box(v), b)
		return append(dst, ')'), err
	}
}

// typeName is like t.String, with whole package paths.
func typeName(t reflect.Type) string {
	if t.Name() != "" {
		return qualify(t.PkgPath(), t.Name())
	}
	var members []string
	switch t.Kind() {
	case reflect.Pointer:
		return "*" + typeName(t.Elem())
	case reflect.Slice:
		return "[]" + typeName(t.Elem())
	case reflect.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), typeName(t.Elem()))
	case reflect.Map:
		return fmt.Sprintf("map[%s]%s", typeName(t.Key()), typeName(t.Elem()))
	case reflect.Struct:
		for f := range t.Fields() {
			members = append(members, fmt.Sprintf("%s %s %q %t", qualify(f.PkgPath, f.Name), typeName(f.Type), f.Tag, f.Anonymous))
		}
		return "struct{" + strings.Join(members, ";") + "}"
	default:
		return t.String()
	}
}

func qualify(pkgPath, name string) string {
	if pkgPath == "" {
		return name
	}
	return pkgPath + "." + name
}

// describe is what errors call a value of type t.
func describe(t reflect.Type) string {
	if t.Kind() == reflect.Pointer && t.Name() == "" {
		t = t.Elem()
	}
	if t.Name() == "" {
		return "the value"
	}
	return t.Name()
}
