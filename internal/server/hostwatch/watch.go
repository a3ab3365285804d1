//go:build ignore

package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/host"
)

const (
	// limitsInterval is how soon a node notices that its limits have been changed, or it has got another cgroup.
	limitsInterval = time.Second
	// pressureInterval is how often the limits of copies are adjusted while there is pressure.
	pressureInterval = 100 * time.Millisecond
	// fewClients are admitted even when memory is exhausted, so that keys can be deleted.
	fewClients = 64
)

// hostWatch keeps the node within what its host allows. It reads the limits, judges the pressure, and has the copies
// here and their primaries elsewhere act on that.
type hostWatch struct {
	node     *Node
	meter    *host.Meter // nil if /proc cannot be read
	limiters []*limiter  // by worker
	peers    peerPressure
	unfit    unfitCopies
	due      chan struct{} // signalled when a view or a peer has changed what the copies may take

	// These belong to the goroutine that watches.
	cgroups    []host.Cgroup
	cgroupsErr error
	limitsRead time.Time
	heap       host.Heap

	mu     sync.Mutex
	latest hostState
	usage  []wire.CopyStats
}

// hostState is the result of a reading.
type hostState struct {
	plan      budget.Plan
	open      int // descriptors
	memory    []host.Memory
	memoryErr error
	level     host.Level
	nearest   host.Memory
	pressure  wire.Pressure
}

// init takes the first reading, and refuses limits under which the node could not work at all.
func (h *hostWatch) init(n *Node) error {
	h.node = n
	h.due = make(chan struct{}, 1)
	h.peers.changed = make(chan struct{}, 1)
	h.meter, h.cgroupsErr = host.NewMeter(n.config.hostRoot())
	state := h.read()
	err := state.plan.Bears(budget.Load{Copies: 2}, 0)
	if err != nil {
		return fmt.Errorf("a node with %d workers cannot start: %w", n.config.Workers, err)
	}
	return nil
}

func (h *hostWatch) state() hostState {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.latest
}

func (h *hostWatch) limits() cluster.HostLimits { return cluster.HostLimits(h.state().plan.Limits) }

// diskHeap returns how much of the heap the data folder may take, or 0 if no limit is known. Its buffers come and go
// between two readings, so they must fit into what is left of the reserve when everything else has been stopped.
func (h *hostWatch) diskHeap() int64 {
	state := h.state()
	return host.Reserve(state.leastMemory()) / 3
}

// read takes a reading and publishes it.
func (h *hostWatch) read() hostState {
	state := h.state()
	if time.Since(h.limitsRead) >= limitsInterval {
		h.readLimits(&state)
	}
	var err error
	if h.meter != nil {
		state.memory, err = h.meter.Read(h.cgroups)
	}
	state.memoryErr = errors.Join(h.cgroupsErr, err)
	state.level, state.nearest = host.Judge(state.memory, state.level)
	state.pressure = pressureOf(&state)
	if h.node.config.OwnsProcess && len(state.memory) > 0 {
		h.heap.Follow(state.nearest)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.latest = state
	return state
}

func (h *hostWatch) readLimits(state *hostState) {
	config := &h.node.config
	h.limitsRead = time.Now()
	state.plan = budget.NewPlan(host.Limits(), config.Workers)
	state.open = host.OpenDescriptors()
	if config.OwnsProcess {
		budget.Process.SetPlan(state.plan, state.open)
	}
	if h.meter != nil {
		h.cgroups, h.cgroupsErr = h.meter.Cgroups()
	}
}

// pressureOf words its causes without figures that change, so that two pressures can be compared.
func pressureOf(state *hostState) wire.Pressure {
	var pressure wire.Pressure
	if state.level > host.Ample {
		pressure = wire.Pressure{
			StopCaches:   true,
			ShrinkCaches: state.level >= host.Low,
			StopStores:   state.level >= host.Short,
			StopLarge:    state.level >= host.Critical,
			Cause: fmt.Sprintf("little is left of %v: delete keys, lower a keyspace's --memory, or add memory or nodes",
				state.nearest),
		}
	}
	err := budget.Process.Shortage()
	if err != nil {
		cause := fmt.Sprintf("its shards need more segments, and %v, or drop a keyspace", err)
		pressure = pressure.And(wire.Pressure{StopCaches: true, StopStores: true, Cause: cause})
	}
	return pressure
}

// start begins to watch, once the workers run. Until the node has joined, exhausted memory calls abort: a node that
// loads more than fits would be killed again and again without a word.
func (h *hostWatch) start(abort context.CancelCauseFunc) {
	n := h.node
	for _, w := range n.workers {
		h.limiters = append(h.limiters, newLimiter(w, h))
	}
	n.tasks.Go(func() { h.watch(abort) })
}

func (h *hostWatch) watch(abort context.CancelCauseFunc) {
	n := h.node
	var previous hostState
	var adjusted time.Time
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		changed := false
		select {
		case <-n.ctx.Done():
			return
		case <-timer.C:
		case <-h.shortages():
		case <-h.due:
			changed = true
		}
		state := h.read()
		if state.level == host.Exhausted {
			abort(fmt.Errorf("the data in %s does not fit into %v: add memory, or stop what else uses it",
				n.config.Data, state.nearest))
		}
		if state.pressure != previous.pressure || state.level != previous.level {
			changed = true
			h.logChange(&previous, &state)
			cpu.Wake(h.peers.changed)
		}
		pause := host.NextReading(state.memory)
		pressed := state.pressure.StopCaches || h.peers.any()
		if pressed {
			pause = min(pause, pressureInterval)
		}
		if changed || time.Since(adjusted) >= pressureInterval {
			adjusted = time.Now()
			for _, l := range h.limiters {
				l.adjustSoon(pressed)
			}
		}
		previous = state
		timer.Reset(pause)
	}
}

// shortages returns nil to a node that shares the process's ledger with others.
func (h *hostWatch) shortages() <-chan struct{} {
	if !h.node.config.OwnsProcess {
		return nil
	}
	return budget.Process.Short()
}

// logChange leaves out the levels between which a full cache comes and goes.
func (h *hostWatch) logChange(previous, state *hostState) {
	log := h.node.log
	switch {
	case state.level == host.Exhausted && previous.level != host.Exhausted:
		log.Error("memory is exhausted, so secondaries are held up", zap.String("cause", state.pressure.Cause))
	case state.pressure.StopStores && !previous.pressure.StopStores:
		log.Error("stores take no more data", zap.String("cause", state.pressure.Cause))
	case !state.pressure.StopStores && previous.pressure.StopStores:
		log.Info("stores can grow again")
	}
}

// follow takes a view that the workers have been sent, and which has reset the limits of their copies.
func (h *hostWatch) follow(view *cluster.View) {
	if h.node.config.OwnsProcess {
		budget.Process.SetLoad(loadOf(view, h.node.self.Node, h.node.offersRDMA()))
	}
	for _, l := range h.limiters {
		l.adjustAfterView()
	}
	cpu.Wake(h.due)
}

// admit may refuse a client that would join so many, since each takes memory.
func (h *hostWatch) admit(clients int) error {
	state := h.state()
	if state.level < host.Exhausted || clients < fewClients {
		return nil
	}
	return fmt.Errorf("only %s is left of %v: close some clients, or add memory",
		humanize.IBytes(uint64(state.nearest.Available)), state.nearest)
}

// problem returns what an operator has to mend, or nil.
func (h *hostWatch) problem() error {
	state := h.state()
	switch {
	case state.level == host.Exhausted:
		return fmt.Errorf("its stores take no more data, and its secondaries are held up: %s", state.pressure.Cause)
	case state.pressure.StopStores:
		return fmt.Errorf("its stores take no more data: %s", state.pressure.Cause)
	}
	return nil
}
