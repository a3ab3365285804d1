package driver

import "github.com/hydradb/hydradb/internal/layout"

// SwapLane changes the lane on which the client sends requests for a key, and returns the one before.
func (c *Client) SwapLane(key []byte, lane int32) int32 {
	return c.table.Load().find(layout.HashKey(key)).lane.Swap(lane)
}

// Answered sends what has been added, and reports whether all of it has a reply.
func (p *Pipeline) Answered() bool {
	for i := range p.flying.Len() {
		k := p.flying.At(i).call
		k.lane.Load().flushStaged()
		k.lane.Load().poll()
		if !k.answered() {
			return false
		}
	}
	return true
}
