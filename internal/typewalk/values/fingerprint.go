package values

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"reflect"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// fingerprint hashes the codec's name and a description of t. The description is a stored format:
// changing it turns every value in Redis and in snapshots into a miss.
func fingerprint(codec string, t reflect.Type, d describer) uint64 {
	d.types, d.messages = map[reflect.Type]int{}, map[protoreflect.FullName]bool{}
	d.printf("%s:", codec)
	d.describe(t)
	sum := sha256.Sum256(d.text)
	return binary.BigEndian.Uint64(sum[:])
}

// A describer writes out a type's structure. It leaves out sizes, offsets and the insides of types
// that encode themselves, which differ between architectures and releases of Go.
type describer struct {
	tag         string                    // the struct tag that the codec reads, if any
	marshalerOf func(reflect.Type) string // the marshaler that the codec uses for a type, if any

	text     []byte
	types    map[reflect.Type]int // numbered as met, so that recursion ends without using names
	messages map[protoreflect.FullName]bool
}

func (d *describer) printf(format string, args ...any) {
	d.text = fmt.Appendf(d.text, format, args...)
}

func (d *describer) describe(t reflect.Type) {
	switch {
	case isTime(t) && (t == reflect.TypeFor[time.Time]() || d.marshalerOf(t) == ""):
		d.printf("time")
		return
	case typewalk.IsMessage(t) && typewalk.DescriptorOf(t) != nil:
		d.text = typewalk.AppendSchema(d.text, typewalk.DescriptorOf(t), d.messages)
		return
	case t.Kind() == reflect.Struct && (isLock(t) || isOpaque(t) || sharedByPointer(t) || typewalk.IsMessage(t)):
		d.printf("%q", fullName(t))
		return
	}
	if t.Kind() == reflect.Struct || t.Name() != "" && (nullable(t) || t.Kind() == reflect.Array) {
		if n, ok := d.types[t]; ok {
			d.printf("#%d", n)
			return
		}
		d.types[t] = len(d.types)
	}
	via := d.marshalerOf(t)
	named := via != "" || isSealed(t)
	if named {
		d.printf("%q(%s)", fullName(t), via)
	}
	d.printf("%s", t.Kind())
	switch t.Kind() {
	case reflect.Array:
		d.printf("[%d]", t.Len())
		d.describe(t.Elem())
	case reflect.Pointer, reflect.Slice:
		d.printf(" ")
		d.describe(t.Elem())
	case reflect.Map:
		d.printf("[")
		d.describe(t.Key())
		d.printf("]")
		d.describe(t.Elem())
	case reflect.Struct:
		d.describeFields(t, named)
	}
}

// describeFields keeps the exported fields even of a type that encodes itself, since a marshaler
// often just passes them on.
func (d *describer) describeFields(t reflect.Type, exportedOnly bool) {
	d.printf("{")
	for _, f := range dataFields(t) {
		if exportedOnly && !reachable(f) {
			continue
		}
		d.printf("%s ", f.Name)
		if d.tag != "" {
			d.printf("%q embedded=%t ", f.Tag.Get(d.tag), f.Anonymous)
		}
		d.describe(f.Type)
		d.printf(";")
	}
	d.printf("}")
}
