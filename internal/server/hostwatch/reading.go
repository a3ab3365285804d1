package hostwatch

import (
	"errors"
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/host"
)

// limitsInterval is how soon a node notices that its limits have been changed, or that it is in another cgroup.
const limitsInterval = time.Second

// Reading is the state of the host at one moment.
type Reading struct {
	// Level says how near memory is to its limit.
	Level host.Level
	// Nearest is the memory, of the host or of a cgroup, that is nearest to its limit.
	Nearest host.Memory
	// Pressure is what must stop growing because of this host.
	Pressure wire.Pressure

	plan            budget.Plan
	openDescriptors int
	// memory has that of the host, and of each cgroup with a lower limit.
	memory []host.Memory
	// memoryErr says why memory may be incomplete.
	memoryErr error
}

// leastMemory returns the lowest limit, or 0 if none is known.
func (r *Reading) leastMemory() (least int64) {
	for _, memory := range r.memory {
		if least == 0 || memory.Limit < least {
			least = memory.Limit
		}
	}
	return least
}

// reader takes readings. It is for one goroutine at a time.
type reader struct {
	workers     int
	ownsProcess bool
	// meter is nil if /proc cannot be read.
	meter *host.Meter
	heap  host.Heap

	// limitsRead is when the limits and cgroups were last read. They change rarely, and cost more to read than memory.
	limitsRead time.Time
	cgroups    []host.Cgroup
	// cgroupsErr says why cgroups may be incomplete, or why there is no meter.
	cgroupsErr error
}

func newReader(config Config) *reader {
	r := &reader{workers: config.Workers, ownsProcess: config.OwnsProcess}
	r.meter, r.cgroupsErr = host.NewMeter(config.Root)
	return r
}

// read returns the reading that follows another. In a node that owns its process, it also adjusts the process's budget
// and garbage collector.
func (r *reader) read(previous Reading) Reading {
	reading := previous
	if time.Since(r.limitsRead) >= limitsInterval {
		r.readLimits(&reading)
	}
	var err error
	if r.meter != nil {
		reading.memory, err = r.meter.Read(r.cgroups)
	}
	reading.memoryErr = errors.Join(r.cgroupsErr, err)
	reading.Level, reading.Nearest = host.Judge(reading.memory, previous.Level)
	reading.Pressure = pressureOf(reading.Level, reading.Nearest, budget.Process.Shortage())
	if r.ownsProcess && len(reading.memory) > 0 {
		r.heap.Follow(reading.Nearest)
	}
	return reading
}

func (r *reader) readLimits(reading *Reading) {
	r.limitsRead = time.Now()
	reading.plan = budget.NewPlan(host.Limits(), r.workers)
	reading.openDescriptors = host.OpenDescriptors()
	if r.ownsProcess {
		budget.Process.SetPlan(reading.plan, reading.openDescriptors)
	}
	if r.meter != nil {
		r.cgroups, r.cgroupsErr = r.meter.Cgroups()
	}
}

// pressureOf returns what follows from a level of memory, and from a shortage of descriptors or mappings, which may be
// nil. It words the causes without figures that change, so that two pressures can be compared.
func pressureOf(level host.Level, nearest host.Memory, shortage error) wire.Pressure {
	var pressure wire.Pressure
	if level > host.Ample {
		pressure = wire.Pressure{
			StopCaches:   true,
			ShrinkCaches: level >= host.Low,
			StopStores:   level >= host.Short,
			StopLarge:    level >= host.Critical,
			Cause: fmt.Sprintf("little is left of %v: delete keys, lower a keyspace's --memory, or add memory or nodes",
				nearest),
		}
	}
	if shortage != nil {
		cause := fmt.Sprintf("its shards need more segments, and %v, or drop a keyspace", shortage)
		pressure = pressure.And(wire.Pressure{StopCaches: true, StopStores: true, Cause: cause})
	}
	return pressure
}
