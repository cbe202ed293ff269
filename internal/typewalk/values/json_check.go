package values

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// A jsonChecker finds what encoding/json would drop from a type. It holds the types already met.
type jsonChecker map[reflect.Type]bool

func (c jsonChecker) check(t reflect.Type, at path) error {
	if _, ok := ownMarshaler(t, jsonMarshalers()...); ok || c[t] {
		return nil
	}
	c[t] = true
	switch t.Kind() {
	case reflect.Func, reflect.Chan, reflect.UnsafePointer:
		return at.refuseKind(t)
	case reflect.Complex64, reflect.Complex128:
		return at.refuse(fmt.Sprintf("holds a %s, which JSON cannot express", t), "use decorate.Msgpack")
	case reflect.Map:
		if !isJSONKey(t.Key()) {
			return at.refuse(fmt.Sprintf("has keys of type %s, which JSON cannot express", t.Key()), "use decorate.Msgpack")
		}
		return c.check(t.Elem(), at)
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return c.check(t.Elem(), at)
	case reflect.Struct:
		if typewalk.IsMessage(t) {
			return at.refuse("holds a protobuf message, which encoding/json cannot bring back", "use decorate.Msgpack")
		}
		if embedded, ok := promotedMarshaler(t); ok {
			return c.checkPromoted(t, embedded, at)
		}
		return c.checkFields(t, at, jsonObject{map[string]path{}, map[reflect.Type]bool{t: true}})
	}
	return nil
}

func isJSONKey(t reflect.Type) bool {
	if t.Kind() == reflect.String || reflect.Int <= t.Kind() && t.Kind() <= reflect.Uintptr {
		return true
	}
	text := textMarshaler()
	return t.Implements(text.encoder) && reflect.PointerTo(t).Implements(text.decoder)
}

// promotedMarshaler returns the embedded field whose marshaler encoding/json would call for t.
func promotedMarshaler(t reflect.Type) (reflect.StructField, bool) {
	for _, m := range jsonMarshalers() {
		for _, half := range []reflect.Type{m.encoder, m.decoder} {
			if f, ok := typewalk.EmbeddedWith(t, half); ok && reflect.PointerTo(t).Implements(half) {
				return f, true
			}
		}
	}
	return reflect.StructField{}, false
}

func (c jsonChecker) checkPromoted(t reflect.Type, embedded reflect.StructField, at path) error {
	for _, f := range dataFields(t) {
		if f.Name != embedded.Name {
			return at.field(t, f).refuse(
				fmt.Sprintf("is hidden by the marshaler of the embedded %s and would be lost in Redis", embedded.Type),
				"give the embedded field a name")
		}
	}
	return c.check(embedded.Type, at.field(t, embedded))
}

// A jsonObject is the one JSON object that a struct and those embedded in it are flattened into.
type jsonObject struct {
	names   map[string]path
	structs map[reflect.Type]bool
}

func (c jsonChecker) checkFields(t reflect.Type, at path, object jsonObject) error {
	for _, f := range dataFields(t) {
		if err := c.checkField(f, at.field(t, f), object); err != nil {
			return err
		}
	}
	return nil
}

func (c jsonChecker) checkField(f reflect.StructField, at path, object jsonObject) error {
	tag := f.Tag.Get("json")
	name, _, _ := strings.Cut(tag, ",")
	switch inner := indirect(f.Type); {
	case !reachable(f), !f.IsExported() && f.Type.Kind() == reflect.Pointer:
		return at.refuseUnexported()
	case tag == "-":
		return at.refuseOmitted("json")
	case f.Anonymous && name == "" && inner.Kind() == reflect.Struct:
		if object.structs[inner] {
			return at.refuse("is embedded twice and would be lost in Redis", "give it a json tag")
		}
		object.structs[inner] = true
		return c.checkFields(inner, at, object)
	}
	name = cmp.Or(name, f.Name)
	if other, ok := object.names[name]; ok {
		return at.refuse(
			fmt.Sprintf("has the same JSON name as %s, and one would be lost in Redis", other), "give it a json tag of its own")
	}
	object.names[name] = at
	return c.check(f.Type, at)
}
