// Package scan takes stored binary data apart, whatever lengths it claims.
package scan

import "encoding/binary"

// Scanner reads from the front of Rest. Once it has failed it gives only zeros, so that one check at the end will do.
type Scanner struct {
	Rest   []byte
	Failed bool
}

// More reports whether anything is left.
func (s *Scanner) More() bool { return len(s.Rest) > 0 }

// Fail marks the data as malformed.
func (s *Scanner) Fail() { s.Rest, s.Failed = nil, true }

// Number reads an unsigned varint.
func (s *Scanner) Number() uint64 {
	n, size := binary.Uvarint(s.Rest)
	if size <= 0 {
		s.Fail()
		return 0
	}
	s.Rest = s.Rest[size:]
	return n
}

// Signed reads a signed varint.
func (s *Scanner) Signed() int64 {
	n := s.Number()
	return int64(n>>1) ^ -int64(n&1)
}

// Take returns a view of the next size bytes.
func (s *Scanner) Take(size uint64) []byte {
	if size > uint64(len(s.Rest)) {
		s.Fail()
		return nil
	}
	taken := s.Rest[:size:size]
	s.Rest = s.Rest[size:]
	return taken
}

// Bytes returns a view of what [AppendText] has written.
func (s *Scanner) Bytes() []byte { return s.Take(s.Number()) }

// Text returns a copy of what [AppendText] has written.
func (s *Scanner) Text() string { return string(s.Bytes()) }

// AppendText appends text after its length.
func AppendText[T string | []byte](dst []byte, text T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}
