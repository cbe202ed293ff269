package table

import "math"

// A key's score is the number of its uses, each of which counts half as much for every half-life since. It is stored as
// a rank: the tick at which the score is 1, in the past or the future. So no stored number has to be aged.

// tick is a time in the adaptive policy, which new keys advance. It wraps round, and only its low bits are stored.
type tick uint32

const (
	// halfLife is fine enough to tell scores apart that differ by 0.3%.
	halfLifeBits = 8
	halfLife     = 1 << halfLifeBits
	// maxScore bounds how long a key that was once popular can stay while it is idle.
	maxScore = 15
	// maxLead is more than a rank can be ahead of the time: the logarithm of maxScore, in half-lives.
	maxLead = 4 * halfLife

	// A float32's bits are close to its logarithm, and cost much less to get.
	bitsOfOne = 127 << 23
	tickShift = 23 - halfLifeBits
)

func (now tick) rank(score float32) tick {
	return now + tick((int32(math.Float32bits(min(score, maxScore)))-bitsOfOne)>>tickShift)
}

// score reads a rank of which only the bits in mask were stored. A rank that is too old for them reads as a recent one,
// which at worst keeps an idle key for a few more half-lives.
func (now tick) score(rank, mask tick) float32 {
	age := (now + maxLead - rank) & mask
	return math.Float32frombits(bitsOfOne + uint32(maxLead-age)<<tickShift)
}
