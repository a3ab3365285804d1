// Package arc ranks the keys that a client reads, to choose those that go into its access reports.
//
// It is Megiddo and Modha's Adaptive Replacement Cache, without values. Keys that have been read once are in the list
// recent, and those that have been read again are in frequent, so a scan cannot displace the popular keys. A key that
// is pushed out of either list stays for a while as a ghost. A read of a ghost shows that its list was too short, and
// moves the boundary between the two. Start with [Cache.Read].
//
// Libraries for this algorithm do not show the order of their lists, which [Cache.Report] needs.
package arc

import "github.com/hydradb/hydradb/internal/sys/invariant"

// The lists. Each is a circle of nodes, most recently used first, and its head is the node whose index is the list's
// number.
const (
	recent = iota
	frequent
	recentGhosts
	frequentGhosts
	unused // nodes without a key
	lists  // how many there are
)

// maxUnreported keeps the reads of a key that is never taken from overflowing.
const maxUnreported = 1 << 16

type node struct {
	key uint64
	// previous and next are indexes into Cache.nodes.
	previous, next int32
	list           int32
	// unreported counts the key's reads since a report last took it. It is 0 in the head of a list.
	unreported int32
}

// Cache belongs to one goroutine.
type Cache struct {
	// capacity bounds the keys in recent and frequent together.
	capacity int
	// target is the length that recent should have.
	target  int
	nodes   []node
	lengths [lists]int
	// byKey has the index of the node of each key, ghosts included.
	byKey map[uint64]int32
}

// New returns a cache that holds capacity keys, and remembers as many ghosts.
func New(capacity int) *Cache {
	c := &Cache{capacity: capacity, byKey: map[uint64]int32{}}
	for list := range int32(lists) {
		c.nodes = append(c.nodes, node{previous: list, next: list})
	}
	return c
}

// Read notes reads of a key, in constant time.
func (c *Cache) Read(key uint64, reads int) {
	n, known := c.byKey[key]
	switch {
	case !known:
		n = c.admit(key)
	case c.nodes[n].list == recentGhosts:
		step := max(c.lengths[frequentGhosts]/c.lengths[recentGhosts], 1)
		c.target = min(c.target+step, c.capacity)
		c.makeRoom(false)
	case c.nodes[n].list == frequentGhosts:
		step := max(c.lengths[recentGhosts]/c.lengths[frequentGhosts], 1)
		c.target = max(c.target-step, 0)
		c.makeRoom(true)
	}
	if known || reads > 1 {
		c.moveToFront(n, frequent)
	} else {
		c.moveToFront(n, recent)
	}
	c.nodes[n].unreported = min(c.nodes[n].unreported+int32(reads), maxUnreported)
	invariant.Check(len(c.byKey) <= 2*c.capacity, "there are at most as many ghosts as keys that fit")
}

// admit makes room for a new key, and returns its node, which is still in the list unused.
func (c *Cache) admit(key uint64) int32 {
	switch {
	case c.lengths[recent] == c.capacity:
		c.forgetOldest(recent)
	case c.lengths[recent]+c.lengths[recentGhosts] == c.capacity:
		c.forgetOldest(recentGhosts)
	case len(c.byKey) == 2*c.capacity:
		c.forgetOldest(frequentGhosts)
	}
	c.makeRoom(false)

	n := c.unusedNode()
	c.nodes[n].key = key
	c.nodes[n].unreported = 0
	c.byKey[key] = n
	return n
}

// unusedNode returns a node without a key, and makes one if there is none.
func (c *Cache) unusedNode() int32 {
	if n := c.nodes[unused].next; n != unused {
		return n
	}
	n := int32(len(c.nodes))
	c.nodes = append(c.nodes, node{previous: n, next: n, list: unused})
	c.lengths[unused]++
	return n
}

// makeRoom turns a key into a ghost if the cache is full. The paper calls this REPLACE. If recent has just its target
// length, it gives way only to a ghost of frequent.
func (c *Cache) makeRoom(forFrequentGhost bool) {
	length := c.lengths[recent]
	if length+c.lengths[frequent] < c.capacity {
		return
	}
	recentTooLong := length > c.target || (length == c.target && forFrequentGhost)
	if length > 0 && (recentTooLong || c.lengths[frequent] == 0) {
		c.moveToFront(c.oldest(recent), recentGhosts)
	} else {
		c.moveToFront(c.oldest(frequent), frequentGhosts)
	}
}

func (c *Cache) oldest(list int32) int32 { return c.nodes[list].previous }

func (c *Cache) forgetOldest(list int32) {
	n := c.oldest(list)
	delete(c.byKey, c.nodes[n].key)
	c.moveToFront(n, unused)
}

// moveToFront takes a node out of its list, and makes it the first of the given one.
func (c *Cache) moveToFront(n, list int32) {
	moved := &c.nodes[n]
	c.nodes[moved.previous].next = moved.next
	c.nodes[moved.next].previous = moved.previous
	c.lengths[moved.list]--

	moved.previous = list
	moved.next = c.nodes[list].next
	moved.list = list
	c.nodes[moved.next].previous = n
	c.nodes[list].next = n
	c.lengths[list]++
}

// Report offers the keys that have been read since they were last taken: frequent and recent ones in turn, the latest
// first. A key that is not taken keeps its reads for the next time that it is offered.
func (c *Cache) Report(take func(key uint64, reads int) bool) {
	cursors := [...]int32{c.nodes[frequent].next, c.nodes[recent].next}
	for more := true; more; {
		more = false
		for i, n := range cursors {
			offered := &c.nodes[n]
			if offered.unreported <= 0 {
				continue // the walk of this list ends at a key that has been taken, or back at the list's head
			}
			taken := take(offered.key, int(offered.unreported))
			if taken {
				offered.unreported = 0
			}
			cursors[i] = offered.next
			more = true
		}
	}
}
