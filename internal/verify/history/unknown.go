package history

import (
	"fmt"
	"slices"
	"time"
)

// Span is a stretch of time on the history's clock, with both its ends.
type Span struct {
	From, To time.Duration
}

// Overlaps reports whether the two have a moment in common.
func (s Span) Overlaps(other Span) bool { return s.From <= other.To && other.From <= s.To }

// BoundUnknown checks the writes of unknown outcome, which [Check] accepts in any number although each explains
// almost anything. Every one must overlap a disturbance, which is a fault with its aftermath, and there may be at most
// limit of them.
func BoundUnknown(ops []Op, disturbances []Span, limit int) error {
	count := 0
	for _, op := range ops {
		if !op.Unknown {
			continue
		}
		count++
		span := Span{From: op.Call, To: max(op.Call, op.Return)}
		if !slices.ContainsFunc(disturbances, span.Overlaps) {
			return fmt.Errorf("an outcome is unknown without a fault to explain it: %v", op)
		}
	}
	if count > limit {
		return fmt.Errorf("%d outcomes are unknown, and the faults explain at most %d", count, limit)
	}
	return nil
}
