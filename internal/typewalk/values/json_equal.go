package values

import (
	"bytes"
	"encoding/json"
	"math"
	"reflect"
	"time"
	"unsafe"

	"google.golang.org/protobuf/proto"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// equal reports whether b, which came back from JSON, is as good as a. It is reflect.DeepEqual,
// except that it compares times by instant and offset, and numbers and messages by value.
func equal(a, b reflect.Value) bool {
	t := a.Type()
	if t != b.Type() {
		return false
	}
	switch t.Kind() {
	case reflect.Float32, reflect.Float64:
		return math.Float64bits(a.Float()) == math.Float64bits(b.Float())
	case reflect.Pointer, reflect.Interface:
		if a.IsNil() || b.IsNil() {
			return a.IsNil() == b.IsNil()
		}
		if t.Kind() == reflect.Pointer && sharedByPointer(t.Elem()) {
			return reflect.DeepEqual(a.Interface(), b.Interface()) // these may be cyclic
		}
		return equal(a.Elem(), b.Elem())
	case reflect.Slice:
		return a.IsNil() == b.IsNil() && a.Len() == b.Len() && equalElements(a, b)
	case reflect.Array:
		return equalElements(a, b)
	case reflect.Map:
		return a.IsNil() == b.IsNil() && a.Len() == b.Len() && equalEntries(a, b)
	case reflect.Struct:
		return equalStructs(t, addressOf(a), addressOf(b))
	case reflect.Func:
		return a.IsNil() && b.IsNil()
	default:
		return a.Equal(b)
	}
}

func addressOf(v reflect.Value) unsafe.Pointer {
	if v.CanAddr() {
		return v.Addr().UnsafePointer()
	}
	return typewalk.Box(v)
}

func equalElements(a, b reflect.Value) bool {
	for i := range a.Len() {
		if !equal(a.Index(i), b.Index(i)) {
			return false
		}
	}
	return true
}

func equalEntries(a, b reflect.Value) bool {
	for key, elem := range a.Seq2() {
		if other := b.MapIndex(key); !other.IsValid() || !equal(elem, other) {
			return false
		}
	}
	return true
}

func equalStructs(t reflect.Type, a, b unsafe.Pointer) bool {
	switch {
	case isTime(t):
		x, y := *(*time.Time)(a), *(*time.Time)(b)
		_, xOffset := x.Zone()
		_, yOffset := y.Zone()
		return x.Equal(y) && xOffset == yOffset
	case isOpaque(t):
		return reflect.DeepEqual(valueAt(t, a).Interface(), valueAt(t, b).Interface())
	case typewalk.IsMessage(t):
		return proto.Equal(typewalk.MessageAt(t, a), typewalk.MessageAt(t, b))
	}
	if same, ok := equalNumbers(t, a, b); ok {
		return same
	}
	for f := range t.Fields() {
		if carriesData(f) && !equal(valueAt(f.Type, unsafe.Add(a, f.Offset)), valueAt(f.Type, unsafe.Add(b, f.Offset))) {
			return false
		}
	}
	return true
}

// equalNumbers compares by the Cmp method that math/big and the decimal packages have. On a type
// that is not sealed, Cmp is more likely a sort order, which may ignore fields.
func equalNumbers(t reflect.Type, a, b unsafe.Pointer) (same, ok bool) {
	x, y := reflect.NewAt(t, a), reflect.NewAt(t, b)
	if fullName(t) == "github.com/jackc/pgx/v5/pgtype.Numeric" {
		// It has no Cmp and comes back with 150 as 15e1, but its JSON is its exact value.
		xText, xErr := json.Marshal(x.Interface())
		yText, yErr := json.Marshal(y.Interface())
		return xErr == nil && yErr == nil && bytes.Equal(xText, yText), true
	}
	compare := x.MethodByName("Cmp")
	if !compare.IsValid() || !isSealed(t) {
		return false, false
	}
	signature := compare.Type()
	if signature.NumIn() != 1 || indirect(signature.In(0)) != t ||
		signature.NumOut() != 1 || signature.Out(0).Kind() != reflect.Int {
		return false, false
	}
	if signature.In(0) == t {
		y = y.Elem()
	}
	return compare.Call([]reflect.Value{y})[0].Int() == 0, true
}
