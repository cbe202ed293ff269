// Package sessions finds signs of middleware that gives each visitor a session or a token. It goes by names, so a sign
// may only ever keep a response from being stored. It imports only the standard library.
package sessions

import (
	"context"
	"reflect"
	"regexp"
)

var usualName = regexp.MustCompile(`(?i)session|[cx]srf|nosurf|cookie|token`)

// Names reports whether the name of a type or a key is that of such middleware.
func Names(name string) bool { return usualName.MatchString(name) }

// Signs says where a context has values with such a name, or with a key that has one.
type Signs struct {
	Any bool
	// BeforeCancel leaves out the values that were added after the last deadline or cancel function.
	BeforeCancel bool
}

// In reads the fields of ctx and its parents. Their String methods would give the same names, but call those of the values.
func In(ctx context.Context) (signs Signs) {
	passed := false
	for v := reflect.Indirect(reflect.ValueOf(ctx)); v.Kind() == reflect.Struct; v = reflect.Indirect(parent(v)) {
		switch v.Type().String() {
		case "context.cancelCtx": // a context with a deadline has one too
			passed = true
		case "context.valueCtx":
			if isNamed(v.FieldByName("key"), true) || isNamed(v.FieldByName("val"), false) {
				signs = Signs{Any: true, BeforeCancel: passed}
			}
		}
	}
	return signs
}

func isNamed(field reflect.Value, isKey bool) bool {
	if field.Kind() != reflect.Interface || field.IsNil() {
		return false
	}
	v := field.Elem()
	return Names(v.Type().String()) || isKey && v.Kind() == reflect.String && Names(v.String())
}

// parent returns the first context among v's fields.
func parent(v reflect.Value) reflect.Value {
	wanted := reflect.TypeFor[context.Context]()
	for i := range v.NumField() {
		switch f := v.Field(i); {
		case f.Type() == wanted:
			return f.Elem()
		case f.Kind() == reflect.Struct && reflect.PointerTo(f.Type()).Implements(wanted):
			return f
		}
	}
	return reflect.Value{}
}
