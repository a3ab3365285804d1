package driver

import (
	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/layout"
)

// SwapLane changes the lane on which the client sends requests for a key, and returns the one before.
func (c *Client) SwapLane(key []byte, lane int32) int32 {
	return c.router.find(layout.HashKey(key)).lane.Swap(lane)
}

// Answered sends what has been added, and reports whether all of it has a reply.
func (p *Pipeline) Answered() bool {
	for i := range p.pending.Len() {
		slot := p.pending.At(i).call
		slot.lane.Load().flushStaged()
		slot.lane.Load().poll()
		if !slot.answered() {
			return false
		}
	}
	return true
}

// MaxCalls is the limit of requests under way to one shard.
const MaxCalls = maxCalls

// Occupancy returns how many slots of a key's shard are taken, and how many callers wait for one.
func (c *Client) Occupancy(key []byte) (taken, waiting int) {
	p := c.router.find(layout.HashKey(key)).pool
	for _, slot := range p.slots.all() {
		if slot.taken.Load() {
			taken++
		}
	}
	return taken, int(p.waiting.Load())
}

// Doubters returns how many calls have been held up for so long that they want another map.
func (c *Client) Doubters() int { return int(c.router.doubters.Load()) }

// MapRefused reports whether the last refresh of the map has met a refusal.
func (c *Client) MapRefused() bool {
	survey := c.router.survey.Load()
	return survey != nil && survey.Finding == retry.Refused
}
