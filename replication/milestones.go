package replication

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/record"
)

// milestones are the events of an epoch that SWAT acts on. Each is reached once, and then stays in the report.
type milestones struct {
	// startStored means that the primary serves, and that every disk which it waits for has the start of the epoch.
	startStored bool
	// exhausted means that half of the epoch's numbers are used up, so that it is time for a new epoch.
	exhausted bool
	// pruneEnd is the position by which the log has deleted the keys that a split gave away. It is 0 until Copy.Pruned.
	pruneEnd record.Position
	// pruned means that the log up to pruneEnd is applied and stored.
	pruned bool
}

// update notes the milestones that have been reached, and reports whether any of them is new.
func (m *milestones) update(c *core, peers peerList, serving bool) (changed bool) {
	if !m.startStored && serving && startIsStored(c, peers) {
		m.startStored = true
		changed = true
	}
	if !m.exhausted && c.log.end.position.Number() > record.MaxNumber/2 {
		m.exhausted = true
		changed = true
	}
	if !m.pruned && m.pruneEnd != 0 && isAppliedAndStored(c, m.pruneEnd) {
		m.pruned = true
		changed = true
	}
	return changed
}

// startIsStored goes by the required peers. They include the in-sync set, and a peer that joins the set later has to
// store more than the start of the epoch first.
func startIsStored(c *core, peers peerList) bool {
	start := c.epochStart()
	lacksStart := func(peer *peer) bool { return peer.required && peer.reported.durable < start }
	return c.persistent() && c.disk.durable >= start && !slices.ContainsFunc(peers, lacksStart)
}

func isAppliedAndStored(c *core, position record.Position) bool {
	return c.log.applied.position >= position && (!c.persistent() || c.disk.durable >= position)
}

// Pruned tells a primary that its log now deletes all keys outside its range.
func (c *Copy) Pruned() {
	if c.primary != nil && c.primary.milestones.pruneEnd == 0 {
		c.primary.milestones.pruneEnd = c.log.end.position
	}
}
