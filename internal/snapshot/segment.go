package snapshot

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/cachewrap/cachewrap/backends"
)

// segment is an object of the journal: one writer's batches from first to last, which count from 1. It never
// changes, but one with the same first batch and a later last one may replace it.
type segment struct {
	writer      string
	first, last uint64
}

// writerLength is that of a writer's ID, whose first half identifies its process.
const writerLength = 32

func (s segment) name() string {
	return fmt.Sprintf("%s-%010x-%010x.segment", s.writer, s.first, s.last)
}

func parseSegment(name string) (s segment, ok bool) {
	fields := strings.Split(strings.TrimSuffix(name, ".segment"), "-")
	if len(fields) != 3 {
		return s, false
	}
	s.writer = fields[0]
	s.first, _ = strconv.ParseUint(fields[1], 16, 40)
	s.last, _ = strconv.ParseUint(fields[2], 16, 40)
	return s, isHex(s.writer, writerLength) && 0 < s.first && s.first <= s.last && s.name() == name
}

// seal returns the object. It starts with its own name, so that it cannot pass for another.
func (s segment) seal(records []byte) []byte {
	return endFrame(append(appendText(beginFrame(kindSegment, len(records)+64), s.name()), records...))
}

// each visits the scopes of the batches that come after the given one.
func (s segment) each(body []byte, after uint64, visit func(backends.Scope)) error {
	records := scanner{rest: body}
	if records.text() != s.name() {
		records.fail()
	}
	for records.more() {
		if batch, scope := records.number(), records.scope(); batch > after && !records.failed {
			visit(scope)
		}
	}
	if records.failed {
		return unusable("the journal's %s is corrupt", s.name())
	}
	return nil
}

func appendRecord(dst []byte, batch uint64, s backends.Scope) []byte {
	return appendScope(binary.AppendUvarint(dst, batch), s)
}

func appendScope(dst []byte, s backends.Scope) []byte {
	dst = appendText(appendText(binary.AppendUvarint(dst, uint64(s.Reach)), s.Key), s.Member)
	dst = binary.AppendUvarint(dst, uint64(len(s.Match)))
	for _, c := range s.Match {
		dst = appendText(binary.AppendUvarint(dst, uint64(c.Position)), c.Text)
	}
	return dst
}

// scope leaves the family out.
func (s *scanner) scope() (scope backends.Scope) {
	reach := s.number()
	scope.Reach, scope.Key, scope.Member = backends.Reach(reach), s.text(), s.text()
	for n := s.number(); n > 0 && !s.failed; n-- {
		position := s.number()
		if scope.Match = append(scope.Match, backends.Condition{Position: int(position), Text: s.text()}); position > math.MaxUint16 {
			s.fail()
		}
	}
	if reach > uint64(backends.Matching) || scope.Reach == backends.Matching && scope.Match == nil {
		s.fail()
	}
	return scope
}
