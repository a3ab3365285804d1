package sim

import (
	"fmt"
	"sort"
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
)

// progress tells when primaries first showed each position to clients. Both its times and its positions ascend.
type progress []milestone

type milestone struct {
	at       time.Duration
	position record.Position
}

// extended returns the progress with a position added, if that is beyond all that it has.
func (p progress) extended(now time.Duration, position record.Position) progress {
	if len(p) > 0 && p[len(p)-1].position >= position {
		return p
	}
	return append(p, milestone{at: now, position: position})
}

// firstBeyond returns the first milestone that a copy at some position lacks.
func (p progress) firstBeyond(position record.Position) (_ milestone, found bool) {
	i := sort.Search(len(p), func(i int) bool { return p[i].position > position })
	if i == len(p) {
		return milestone{}, false
	}
	return p[i], true
}

// checkAge holds a copy to the age that it would tell a quorum reader: it must have all that was served before then.
func (c *hostedCopy) checkAge() {
	applied := c.replica.Applied()
	if c.replica.Lease(c.clock()) > 0 {
		c.served[c.shard] = c.served[c.shard].extended(c.now, applied)
	}
	age, known := c.replica.Age(c.clock())
	missing, lags := c.served[c.shard].firstBeyond(applied)
	if known && lags && missing.at < c.now-age {
		c.breach(fmt.Errorf("%s is older than it says: at %v it has %v and the age %v, but %v was visible at %v",
			c.self.Node, c.now, applied, age, missing.position, missing.at))
	}
}
