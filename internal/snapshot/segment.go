package snapshot

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/scan"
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

// seal returns the stored object. Its body starts with its own name, so that a renamed copy is detected.
func (s segment) seal(records []byte) []byte {
	return endFrame(append(scan.AppendText(beginFrame(kindSegment, len(records)+64), s.name()), records...))
}

// each visits the scopes of the batches that come after the given one.
func (s segment) each(body []byte, after uint64, visit func(backends.Scope)) error {
	records := scan.Scanner{Rest: body}
	if records.Text() != s.name() {
		records.Fail()
	}
	for records.More() {
		batch, scope := records.Number(), readScope(&records)
		if batch > after && !records.Failed {
			visit(scope)
		}
	}
	if records.Failed {
		return unusable("the journal's %s is corrupt", s.name())
	}
	return nil
}

func appendRecord(dst []byte, batch uint64, s backends.Scope) []byte {
	dst = binary.AppendUvarint(dst, batch)
	dst = scan.AppendText(scan.AppendText(binary.AppendUvarint(dst, uint64(s.Reach)), s.Key), s.Member)
	dst = binary.AppendUvarint(dst, uint64(len(s.Match)))
	for _, c := range s.Match {
		dst = scan.AppendText(binary.AppendUvarint(dst, uint64(c.Position)), c.Text)
	}
	return dst
}

// readScope leaves Family empty, since records do not store it.
func readScope(s *scan.Scanner) (scope backends.Scope) {
	reach := s.Number()
	scope.Reach, scope.Key, scope.Member = backends.Reach(reach), s.Text(), s.Text()
	for n := s.Number(); n > 0 && !s.Failed; n-- {
		position := s.Number()
		scope.Match = append(scope.Match, backends.Condition{Position: int(position), Text: s.Text()})
		if position > math.MaxUint16 {
			s.Fail()
		}
	}
	if reach > uint64(backends.Matching) || scope.Reach == backends.Matching && scope.Match == nil {
		s.Fail()
	}
	return scope
}
