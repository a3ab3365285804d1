package host

import (
	"time"
)

// Level says how near memory is to its limit. At each, a node also does what it does at the lower ones.
type Level int

// The levels. Caches give way before stores are refused.
const (
	Ample     Level = iota
	Tight           // caches stop growing
	Low             // caches shrink
	Short           // stores stop growing
	Critical        // large writes are refused and snapshots pause: both fill the queues of log and disk
	Exhausted       // new clients are refused, and secondaries that need memory wait
)

// Reserve returns how much of a limit a node keeps its data out of. That is for what grows without asking: the Go
// heap, rings, the kernel's tables, and writes that come between two readings.
func Reserve(limit int64) int64 {
	const least = 128 << 20
	const most = 512 << 20
	return min(max(limit/4, least), most, limit/3)
}

// threshold returns the available memory below which a level begins. The levels are set in twelfths of the reserve.
func threshold(level Level, limit int64) int64 {
	twelfths := [...]int64{Tight: 18, Low: 15, Short: 12, Critical: 9, Exhausted: 4}
	return Reserve(limit) * twelfths[level] / 12
}

// endOf returns the available memory from which a level is left again.
func endOf(level Level, limit int64) int64 { return threshold(level, limit) + Reserve(limit)/8 }

// Judge returns the level, and the memory that is nearest to its limit. A level is left only with some room to
// spare, so that the answer is steady.
func Judge(all []Memory, previous Level) (Level, Memory) {
	var nearest Memory
	for i, memory := range all {
		if i == 0 || reservesLeft(memory) < reservesLeft(nearest) {
			nearest = memory
		}
	}
	for level := Exhausted; level > Ample; level-- {
		wanted := threshold(level, nearest.Limit)
		if level <= previous {
			wanted = endOf(level, nearest.Limit)
		}
		if nearest.Available < wanted {
			return level, nearest
		}
	}
	return Ample, nearest
}

// reservesLeft returns the available memory as a multiple of its reserve, so that different limits can be compared.
func reservesLeft(memory Memory) float64 {
	return float64(memory.Available) / float64(max(Reserve(memory.Limit), 1))
}

// NextReading returns how long the next reading can wait, if memory is filled as fast as it can be.
func NextReading(all []Memory) time.Duration {
	const bytesPerMillisecond = 4 << 20
	const shortest = 20 * time.Millisecond
	pause := time.Second
	for _, memory := range all {
		room := memory.Available - threshold(Tight, memory.Limit)
		pause = min(pause, time.Duration(room/bytesPerMillisecond)*time.Millisecond)
	}
	return max(pause, shortest)
}

// Usable returns how much of a limit is there for data and the process itself.
func Usable(limit int64) int64 { return limit - Reserve(limit) }
