package keytext

import (
	"strings"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// A program writes the IDs of one key.
type program struct {
	ops       []op
	fastPath  []fastLeaf // one for each op
	indirect  bool       // the argument points to the struct that the offsets refer to
	nilID     string     // the ID of a nil argument, if indirect
	wrapError func(error) error
}

// An op writes one leaf and the byte that follows it.
type op struct {
	next     byte
	inMember bool
	leaf     leaf
}

func newProgram(f flat, ops []op, nilID string) program {
	p := program{ops: ops, indirect: f.indirect, nilID: nilID}
	for _, o := range ops {
		p.fastPath = append(p.fastPath, fastLeaf{offset: o.leaf.offset, kind: fastKindOf(o.leaf.typ), next: o.next})
	}
	return p
}

func exactProgram(f flat) program {
	return newProgram(f, ops(f.leaves, false), shortened(nulls(f.nilLeaves())))
}

func partitionedProgram(f flat, index string, key, member []leaf) program {
	nilID := shortened(nulls(len(key)))
	nilMember := nulls(f.nilLeaves() - len(key))
	if len(key) == 0 {
		nilID, key = index, []leaf{constant(index)}
	}
	return newProgram(f, append(ops(key, false), ops(member, true)...), nilID+keyspec.MemberSeparator+nilMember)
}

// ops returns the ops of a key or a member. Both end in the member separator; program.run cuts the last one off.
func ops(leaves []leaf, inMember bool) []op {
	if len(leaves) == 0 {
		leaves = []leaf{constant(noLeaves)}
	}
	list := make([]op, len(leaves))
	for i, l := range leaves {
		list[i] = op{next: keyspec.PartSeparator[0], inMember: inMember, leaf: l}
	}
	list[len(list)-1].next = keyspec.MemberSeparator[0]
	return list
}

func constant(text string) leaf { return leaf{constant: text, encode: constantEncoder(text)} }

func nulls(n int) string {
	if n == 0 {
		return noLeaves
	}
	return Null + strings.Repeat(keyspec.PartSeparator+Null, n-1)
}

func (p *program) run(dst []byte, base unsafe.Pointer) ([]byte, error) {
	if p.indirect {
		base = *(*unsafe.Pointer)(base)
		if base == nil {
			return append(dst, p.nilID...), nil
		}
	}
	start := len(dst)
	for i := 0; i < len(p.ops); i++ {
		// The fast path gets too little space to write anything that would have to be hashed.
		buf := dst[len(dst):max(len(dst), min(cap(dst), start+maxReadable))]
		done, written := runFastPath(p.fastPath[i:], buf, base)
		dst, i = dst[:len(dst)+written], i+done
		if i == len(p.ops) {
			break
		}
		var err error
		dst, err = p.ops[i].run(dst, base, start)
		if err != nil {
			return dst[:start], p.wrapError(err)
		}
	}
	return dst[:len(dst)-1], nil
}

// run is the slow path, which encodes any value. The ID starts at dst[idStart].
func (o *op) run(dst []byte, base unsafe.Pointer, idStart int) ([]byte, error) {
	start := len(dst)
	dst, err := o.leaf.append(dst, base, newBudget(idStart))
	if err != nil {
		return dst, err
	}
	return endLeaf(dst, idStart, start, o.inMember, o.next), nil
}

// endLeaf follows the text of a leaf, which begins at dst[start]. It hashes a leaf of the member, or the whole key, if
// that is long.
func endLeaf(dst []byte, idStart, start int, inMember bool, next byte) []byte {
	switch {
	case inMember:
		dst = shorten(dst, start)
	case next == keyspec.MemberSeparator[0]:
		dst = shorten(dst, idStart)
	}
	return append(dst, next)
}
