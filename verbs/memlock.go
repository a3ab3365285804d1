package verbs

import (
	"fmt"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

// CheckRDMA tells why this process cannot use RDMA on the given amount of memory, or returns nil.
func CheckRDMA(pinnedBytes uint64) error {
	if err := findRDMA(); err != nil {
		return err
	}
	if limit, limited := mem.LockLimit(); limited && limit < pinnedBytes {
		return fmt.Errorf("%w: it pins %d KiB or more, and the memlock limit is %d KiB; %s",
			errNoRDMA, pinnedBytes>>10, limit>>10, mem.LockRemedy)
	}
	return nil
}
