package keytext

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// Roles says how an argument's fields are used. The zero Roles is that of an exact key.
type Roles struct {
	// Partition lists the fields that make the partition's key, in order.
	Partition []Field
	// Index is the escaped key of the only partition, if there is no Partition.
	Index     string
	Matchable []Field
}

// Argument is a compiled argument type.
type Argument struct {
	// Layout is the Layout of a keyspec.Shape.
	Layout string

	flat                 flat
	index                string
	partition, matchable []part
	positions            []int // of each matchable part's first leaf in the member
	program              program
}

// Compile compiles A. Errors of the encoder pass through wrapError.
func Compile[A any](roles Roles, wrapError func(error) error) (arg *Argument, e keyspec.Encoder[A], err error) {
	c := newCompiler(new(dynamicTypes))
	arg, err = c.argument(reflect.TypeFor[A](), roles)
	if err != nil {
		return nil, e, err
	}
	p := &arg.program
	p.wrapError = wrapError
	if c.reflects {
		e.AppendID = func(_ context.Context, dst []byte, a A) ([]byte, error) { return p.run(dst, unsafe.Pointer(&a)) }
		return arg, e, nil
	}
	e.AppendID = func(_ context.Context, dst []byte, a A) ([]byte, error) {
		return p.run(dst, noescape(unsafe.Pointer(&a)))
	}
	e.Leaves, e.Indirect = packedLeaves(p.ops), p.indirect
	return arg, e, nil
}

// noescape hides p from escape analysis, which assumes that a call through a func value keeps its
// arguments. The pragmas leave no call that could move the stack while p is held as an integer.
//
//go:nosplit
//go:nocheckptr
//go:norace
func noescape(p unsafe.Pointer) unsafe.Pointer {
	address := uintptr(p)
	return *(*unsafe.Pointer)(unsafe.Pointer(&address))
}

func (c *compiler) argument(t reflect.Type, roles Roles) (*Argument, error) {
	partitioned := len(roles.Partition) > 0 || roles.Index != ""
	f, err := c.flattenArgument(t, partitioned)
	if err != nil {
		return nil, err
	}
	if !partitioned {
		return &Argument{Layout: layout(f.leaves), program: exactProgram(f)}, nil
	}
	parts, err := f.parts(slices.Concat(roles.Partition, roles.Matchable))
	if err != nil {
		return nil, err
	}
	arg := &Argument{
		flat:      f,
		index:     shortened(roles.Index),
		partition: parts[:len(roles.Partition)],
		matchable: parts[len(roles.Partition):],
	}
	key, member := arg.divide()
	arg.Layout = layout(key) + keyspec.MemberSeparator + layout(member)
	if arg.Layout == keyspec.MemberSeparator {
		arg.Layout = ""
	}
	arg.program = partitionedProgram(f, arg.index, key, member)
	return arg, nil
}

// divide assigns each leaf to the key or the member. The member keeps declaration order whatever is
// matchable, so that refs also reach the entries of a program version with other matchable parts.
func (a *Argument) divide() (key, member []leaf) {
	inKey := make([]bool, len(a.flat.leaves))
	for _, p := range a.partition {
		for i := range p.count {
			key = append(key, a.flat.leaves[p.first+i])
			inKey[p.first+i] = true
		}
	}
	position := make([]int, len(inKey))
	for i, l := range a.flat.leaves {
		if !inKey[i] {
			position[i] = len(member)
			member = append(member, l)
		}
	}
	for _, p := range a.matchable {
		a.positions = append(a.positions, position[p.first])
	}
	return key, member
}

// PartitionKey returns the key of a partition, given a value for each field of Roles.Partition.
func (a *Argument) PartitionKey(values []Value) (string, error) {
	if len(a.partition) == 0 {
		return a.index, nil
	}
	var all []string
	for i, p := range a.partition {
		texts, err := a.texts(p, values[i])
		if err != nil {
			return "", err
		}
		all = append(all, texts...)
	}
	return shortened(strings.Join(all, keyspec.PartSeparator)), nil
}

// Conditions returns what a member must meet for the i-th field of Roles.Matchable to equal v.
func (a *Argument) Conditions(i int, v Value) ([]keyspec.Condition, error) {
	texts, err := a.texts(a.matchable[i], v)
	if err != nil {
		return nil, err
	}
	conditions := make([]keyspec.Condition, len(texts))
	for j, text := range texts {
		conditions[j] = keyspec.Condition{Position: a.positions[i] + j, Text: shortened(text)}
	}
	return conditions, nil
}

func (a *Argument) texts(p part, v Value) ([]string, error) {
	base := p.base(v.pointer)
	texts := make([]string, p.count)
	for i := range texts {
		text, err := a.flat.leaves[p.first+i].append(nil, base, newBudget(0))
		if err != nil {
			return nil, err
		}
		texts[i] = string(text)
	}
	return texts, nil
}
