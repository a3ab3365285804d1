package sim

import (
	"fmt"
	"sort"
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
)

// visible is when a serving primary had got to a position. Every acknowledged write is at or before one.
type visible struct {
	at       time.Duration
	position record.Position
}

// checkAge holds a copy to what it would tell a quorum reader.
func (c *hostedCopy) checkAge() {
	seen, applied := c.visible[c.shard], c.replica.Applied()
	if c.replica.Lease(c.clock()) > 0 && (len(seen) == 0 || seen[len(seen)-1].position < applied) {
		c.visible[c.shard] = append(seen, visible{c.now, applied})
	}
	age, known := c.replica.Age(c.clock())
	missing := sort.Search(len(seen), func(i int) bool { return seen[i].position > applied })
	if known && missing < len(seen) && seen[missing].at < c.now-age {
		c.breach(fmt.Errorf("%s is older than it says: at %v it has %v and the age %v, but %v was visible at %v",
			c.self.Node, c.now, applied, age, seen[missing].position, seen[missing].at))
	}
}
