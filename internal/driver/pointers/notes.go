package pointers

// Under the eviction recency nothing is reported, and a way's byte holds the tier in which it was last used.

// Mark sets the byte of a hash. A lost race loses the mark.
func (t *Table) Mark(hash uint64, tier uint8) {
	s := t.set(hash)
	if way, _ := s.find(hash); way >= 0 {
		if marks, shift := s.counts().Load(), 8*way; uint8(marks>>shift) != tier {
			s.counts().CompareAndSwap(marks, marks&^(0xff<<shift)|uint64(tier)<<shift)
		}
	}
}

// Marked returns the byte of a hash, if it has a pointer.
func (t *Table) Marked(hash uint64) (tier uint8, ok bool) {
	s := t.set(hash)
	if way, _ := s.find(hash); way >= 0 {
		return uint8(s.counts().Load() >> (8 * way)), true
	}
	return 0, false
}
