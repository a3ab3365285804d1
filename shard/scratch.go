package shard

// maxScratchBytes is the largest buffer that is kept for the next request.
const maxScratchBytes = 2 * maxScanBytes

// scratch is the buffer for a value that the store computes, for a record or a reply. One buffer is enough, since such
// a value need only last until the next request.
type scratch struct{ buffer []byte }

// take returns the buffer, emptied. It lets go of a buffer that a large value has blown up.
func (s *scratch) take() []byte {
	if cap(s.buffer) > maxScratchBytes {
		s.buffer = nil
	}
	return s.buffer[:0]
}

// keep takes the buffer back, which may have grown.
func (s *scratch) keep(buffer []byte) { s.buffer = buffer }
