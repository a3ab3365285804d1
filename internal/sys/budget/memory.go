package budget

import (
	"fmt"

	"github.com/dustin/go-humanize"
)

// Memory is a reading of the memory of a host or of a cgroup. Package host takes the readings. The type is here
// because nodes send it to clients, which are not to depend on the libraries that read /proc.
type Memory struct {
	ID        string `json:"id"`               // the same for all nodes that share it
	Cgroup    string `json:"cgroup,omitempty"` // empty for the host
	Limit     int64  `json:"limit_bytes"`
	Available int64  `json:"available_bytes"` // free, or holding files that the kernel can drop
}

func (m Memory) String() string {
	limit := humanize.IBytes(uint64(m.Limit))
	if m.Cgroup == "" {
		return fmt.Sprintf("the host's %s of memory", limit)
	}
	return fmt.Sprintf("the %s of memory that the host gives the cgroup %s", limit, m.Cgroup)
}
