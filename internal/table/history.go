package table

// history remembers the ranks of keys that have left a table. A bucket that is full forgets its lowest.
// Each slot has 9 bits of a key's hash, so under 1% of new keys are taken for another, and the 7 bits of its rank that
// give 16 half-lives in steps of an eighth.
type history [][4]uint16

const (
	historyRankMask  = 16*halfLife - 1
	historyRankShift = halfLifeBits - 3
	slotRankBits     = 7
)

// fingerprint is never 0, which is an empty slot's.
func fingerprint(hash uint32) uint16 { return max(uint16(hash)<<slotRankBits>>slotRankBits, 1) }

func slotScore(slot uint16, now tick) float32 {
	if slot == 0 {
		return 0
	}
	return now.score(tick(slot)<<historyRankShift, historyRankMask)
}

func (h history) put(hash uint32, score float32, now tick) {
	bucket := slotOf(h, hash)
	lowest, lowestScore := 0, float32(maxScore)
	for i, slot := range bucket {
		if s := slotScore(slot, now); s < lowestScore {
			lowest, lowestScore = i, s
		}
	}
	// The floor keeps the rank well within what a slot can tell.
	rank := now.rank(max(score, 1.0/16)) & historyRankMask
	bucket[lowest] = fingerprint(hash)<<slotRankBits | uint16(rank>>historyRankShift)
}

// take forgets a key and returns its score, or 0.
func (h history) take(hash uint32, now tick) float32 {
	bucket := slotOf(h, hash)
	for i, slot := range bucket {
		if slot>>slotRankBits == fingerprint(hash) {
			bucket[i] = 0
			return slotScore(slot, now)
		}
	}
	return 0
}

// slotOf chooses by the high bits of hash, which leaves the low ones to tell keys apart.
func slotOf[T any](slots []T, hash uint32) *T { return &slots[uint64(hash)*uint64(len(slots))>>32] }

// resized returns n slots in which slotOf still finds most keys.
func resized[T any](old []T, n int) []T {
	slots := make([]T, n)
	if len(old) > 0 {
		for i := range slots {
			slots[i] = old[(2*int64(i)+1)*int64(len(old))/(2*int64(n))]
		}
	}
	return slots
}
