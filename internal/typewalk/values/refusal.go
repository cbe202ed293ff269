package values

import (
	"fmt"
	"reflect"
)

// A path names a place in a result type, as in Album.Songs.price. It starts at the outermost
// struct, and is empty above that.
type path string

func (p path) field(owner reflect.Type, f reflect.StructField) path {
	switch {
	case p != "":
		return p + "." + path(f.Name)
	case owner.Name() != "":
		return path(owner.Name() + "." + f.Name)
	default:
		return path("result." + f.Name)
	}
}

// refuse says what is wrong at p and the way out. A custom codec is always a second way out.
func (p path) refuse(fault, remedy string) error {
	if p == "" {
		p = "the result"
	}
	return fmt.Errorf("%s %s; %s, or pass decorate.Codec", p, fault, remedy)
}

func (p path) refuseUnexported() error {
	return p.refuse("is unexported and would be lost in Redis", "export it")
}

func (p path) refuseOmitted(tag string) error {
	return p.refuse(fmt.Sprintf(`is tagged %s:"-" and would be lost in Redis`, tag), "remove the tag")
}

func (p path) refuseKind(t reflect.Type) error {
	return p.refuse(fmt.Sprintf("holds a %s, which cannot be stored in Redis", t), "remove it")
}

// reachable reports whether code in another package can get at f, or at fields promoted from it.
func reachable(f reflect.StructField) bool {
	return f.IsExported() || f.Anonymous && indirect(f.Type).Kind() == reflect.Struct
}

func indirect(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}
