// Package arc sorts the keys that a client reads into recent and frequent ones, by Megiddo and Modha's
// Adaptive Replacement Cache. Libraries for it do not show the order of their lists, which a report needs.
package arc

// The lists. Each is a ring through the node with its number, most recently used first.
const (
	recent = iota
	frequent
	recentGhosts
	frequentGhosts
	unused
	lists
)

type node struct {
	key            uint64
	previous, next int32
	list           int32
	unreported     int32 // reads
}

// Cache belongs to one goroutine.
type Cache struct {
	capacity int
	target   int // for the length of recent
	nodes    []node
	lengths  [lists]int
	byKey    map[uint64]int32
}

// New returns a cache that holds so many keys, and remembers as many more.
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
	if !known {
		n = c.admit(key)
	} else if list := c.nodes[n].list; list == recentGhosts {
		c.target = min(c.target+max(c.lengths[frequentGhosts]/c.lengths[list], 1), c.capacity)
		c.replace(false)
	} else if list == frequentGhosts {
		c.target = max(c.target-max(c.lengths[recentGhosts]/c.lengths[list], 1), 0)
		c.replace(true)
	}
	if known || reads > 1 {
		c.move(n, frequent)
	} else {
		c.move(n, recent)
	}
	const plenty = 1 << 16
	c.nodes[n].unreported = min(c.nodes[n].unreported+int32(reads), plenty)
}

func (c *Cache) admit(key uint64) int32 {
	switch once := c.lengths[recent] + c.lengths[recentGhosts]; {
	case c.lengths[recent] == c.capacity:
		c.forget(recent)
	case once == c.capacity:
		c.forget(recentGhosts)
	case len(c.byKey) == 2*c.capacity:
		c.forget(frequentGhosts)
	}
	c.replace(false)
	n := c.nodes[unused].next
	if n == unused {
		n = int32(len(c.nodes))
		c.nodes = append(c.nodes, node{previous: n, next: n, list: unused})
		c.lengths[unused]++
	}
	c.nodes[n].key, c.nodes[n].unreported, c.byKey[key] = key, 0, n
	return n
}

// replace turns a key into a ghost, if the cache is full.
func (c *Cache) replace(forFrequent bool) {
	switch length := c.lengths[recent]; {
	case length+c.lengths[frequent] < c.capacity:
	case length > 0 && (length > c.target || (length == c.target && forFrequent) || c.lengths[frequent] == 0):
		c.move(c.nodes[recent].previous, recentGhosts)
	default:
		c.move(c.nodes[frequent].previous, frequentGhosts)
	}
}

func (c *Cache) forget(list int32) {
	n := c.nodes[list].previous
	delete(c.byKey, c.nodes[n].key)
	c.move(n, unused)
}

func (c *Cache) move(n, list int32) {
	moved := &c.nodes[n]
	c.nodes[moved.previous].next, c.nodes[moved.next].previous = moved.next, moved.previous
	c.lengths[moved.list]--
	moved.previous = list
	moved.next = c.nodes[list].next
	moved.list = list
	c.nodes[moved.next].previous = n
	c.nodes[list].next = n
	c.lengths[list]++
}

// Report offers the keys that have been read since they were last taken: frequent and recent ones in turn,
// the latest first. A key that is not taken keeps its reads for the next time that it is offered.
func (c *Cache) Report(take func(key uint64, reads int) bool) {
	cursors := [...]int32{c.nodes[frequent].next, c.nodes[recent].next}
	for more := true; more; {
		more = false
		for i, n := range cursors {
			if offered := &c.nodes[n]; offered.unreported > 0 { // which ends at a list's own node too
				if take(offered.key, int(offered.unreported)) {
					offered.unreported = 0
				}
				cursors[i] = offered.next
				more = true
			}
		}
	}
}
