package wire

import "encoding/binary"

// An access report is a list of words. The shard finds a key by its bucket and signature, which is all that
// the low 48 bits of its hash hold.
//
//	| reads | hash |
//	64      48     0
const (
	ReportEntrySize = 8
	MaxReport       = 512 // entries; a shard ignores any more

	reportHashBits   = 48
	reportHashMask   = 1<<reportHashBits - 1
	maxReportedReads = 1<<(64-reportHashBits) - 1
)

// AppendReportEntry adds a key's reads to a report.
func AppendReportEntry(report []byte, hash uint64, reads int) []byte {
	count := uint64(min(reads, maxReportedReads))
	word := count<<reportHashBits | hash&reportHashMask
	return binary.LittleEndian.AppendUint64(report, word)
}

// ReportEntry returns entry i of a report.
func ReportEntry(report []byte, i int) (hash uint64, reads int) {
	word := binary.LittleEndian.Uint64(report[i*ReportEntrySize:])
	return word & reportHashMask, int(word >> reportHashBits)
}
