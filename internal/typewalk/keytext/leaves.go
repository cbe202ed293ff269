package keytext

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unsafe"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// A leaf is one position in a key or a member.
type leaf struct {
	path   string       // dotted field names, empty for an argument that is not a struct
	index  []int        // the same as field indices
	typ    reflect.Type // nil unless the leaf is a Go value at offset
	offset uintptr
	encode encoder
	// constant is the text of a leaf that stands for no value.
	constant string
}

// append appends the leaf of the argument at base, and names the field in any error.
func (l *leaf) append(dst []byte, base unsafe.Pointer, b budget) ([]byte, error) {
	dst, err := l.encode(dst, unsafe.Add(base, l.offset), b)
	if err == nil {
		err = b.fits(dst, 0)
	}
	switch {
	case err == nil:
		return dst, nil
	case l.path == "":
		return dst, fmt.Errorf("cannot key the argument: %w", err)
	default:
		return dst, fmt.Errorf("cannot key the argument's field %s: %w", l.path, err)
	}
}

// flat is an argument type as a list of leaves.
type flat struct {
	root     reflect.Type                   // the type that offsets refer to
	indirect bool                           // the argument points to root
	message  protoreflect.MessageDescriptor // set if root is a message split into its fields
	leaves   []leaf
}

// splits reports whether t is keyed field by field.
func splits(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && stdlibEncoder(t) == nil && !typewalk.IsMessage(t)
}

// flattenArgument looks through one pointer to a struct. A message stays whole unless
// splitMessage is set, because its text then survives a field being added to it.
func (c *compiler) flattenArgument(t reflect.Type, splitMessage bool) (f flat, err error) {
	f.root = t
	if t.Kind() == reflect.Pointer {
		f.root, f.indirect = t.Elem(), true
	}
	if splitMessage && typewalk.IsMessage(f.root) {
		if md := typewalk.DescriptorOf(f.root); md != nil {
			c.reflects = true
			f.message, f.leaves = md, messageLeaves(f.root, md)
			return f, nil
		}
	}
	if !splits(f.root) {
		f.root, f.indirect = t, false
	}
	f.leaves, err = c.flatten(nil, leaf{typ: f.root}, describe(t))
	return f, err
}

func (c *compiler) flatten(leaves []leaf, at leaf, where string) (_ []leaf, err error) {
	if !splits(at.typ) {
		at.encode, err = c.encoder(at.typ, where)
		return append(leaves, at), err
	}
	for _, f := range typewalk.Fields(at.typ) {
		field := leaf{
			path:   strings.TrimPrefix(at.path+"."+f.Name, "."),
			index:  slices.Concat(at.index, f.Index),
			typ:    f.Type,
			offset: at.offset + f.Offset,
		}
		leaves, err = c.flatten(leaves, field, where+"."+f.Name)
		if err != nil {
			return nil, err
		}
	}
	return leaves, nil
}

// nilLeaves is how many Nulls a nil argument is written as: one for each leaf, so that it has a
// partition and can be matched, and one more where a struct of nils would read the same.
func (f flat) nilLeaves() int {
	if slices.ContainsFunc(f.leaves, func(l leaf) bool { return l.typ == nil || !nilable(l.typ) }) {
		return len(f.leaves)
	}
	return len(f.leaves) + 1
}

// layout lists the paths of leaves, each with the names of any fields inside it.
func layout(leaves []leaf) string {
	paths := make([]string, len(leaves))
	for i, l := range leaves {
		paths[i] = l.path
		if l.typ != nil {
			paths[i] += innerLayout(l.typ, map[reflect.Type]bool{})
		}
	}
	return strings.Join(paths, ",")
}

func innerLayout(t reflect.Type, seen map[reflect.Type]bool) string {
	if seen[t] {
		return ""
	}
	seen[t] = true
	switch kind := t.Kind(); {
	case kind == reflect.Pointer, kind == reflect.Slice, kind == reflect.Array:
		return innerLayout(t.Elem(), seen)
	case kind == reflect.Map:
		return innerLayout(t.Key(), seen) + innerLayout(t.Elem(), seen)
	case splits(t):
		var names []string
		for _, f := range typewalk.Fields(t) {
			names = append(names, f.Name+innerLayout(f.Type, seen))
		}
		return "(" + strings.Join(names, ",") + ")"
	default:
		return ""
	}
}
