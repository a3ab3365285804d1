package hostwatch

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/host"
)

const (
	// pressureInterval is how often the limits of copies are adjusted while there is pressure.
	pressureInterval = 100 * time.Millisecond
	// fewClients are admitted even when memory is exhausted, so that keys can be deleted.
	fewClients = 64
	// fewestCopies is what a host must bear for a node to start: a shard of each of the two initial keyspaces.
	fewestCopies = 2
	// The data folder's buffers may take a third of the reserve.
	diskHeapsPerReserve = 3
	// The buffers of Redis clients may take an eighth of the memory.
	redisSharesPerMemory = 8
)

// Config describes the node that a [Watch] is for.
type Config struct {
	// Root is the folder that has /proc and /sys, which is "/" except in tests.
	Root    string
	Workers int
	// OwnsProcess says that nothing else runs in the process, so that the watch may budget and tune all of it.
	OwnsProcess bool
	Log         *zap.Logger
}

// Watch reads a host's limits and judges the pressure on them. Any goroutine may call its methods.
type Watch struct {
	config Config
	// reader belongs to Run, once New has returned.
	reader *reader
	peers  peerPressure

	// due wakes Run when a view or a peer has changed what the copies may take.
	due chan struct{}
	// pressureChanged wakes the Notifier when the node's own pressure has changed.
	pressureChanged chan struct{}

	// mu guards latest, which only Run writes.
	mu     sync.Mutex
	latest Reading
}

// New takes the first reading, and refuses limits under which the node could not work at all.
func New(config Config) (*Watch, error) {
	w := &Watch{
		config:          config,
		reader:          newReader(config),
		due:             make(chan struct{}, 1),
		pressureChanged: make(chan struct{}, 1),
	}
	first := w.takeReading()
	if err := first.plan.Bears(budget.Load{Copies: fewestCopies}, 0); err != nil {
		return nil, fmt.Errorf("a node with %d workers cannot start: %w", config.Workers, err)
	}
	return w, nil
}

// Latest returns the last reading.
func (w *Watch) Latest() Reading {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.latest
}

func (w *Watch) takeReading() Reading {
	reading := w.reader.read(w.Latest())
	w.mu.Lock()
	defer w.mu.Unlock()
	w.latest = reading
	return reading
}

// Run takes readings until ctx ends. Neither of the two functions may wait.
//
// It calls adjust whenever the limits of copies may have to change, and tells it whether this host or a peer's is under
// pressure. It calls exhausted for each reading that finds no memory left.
func (w *Watch) Run(ctx context.Context, adjust func(underPressure bool), exhausted func(host.Memory)) {
	var previous Reading
	var adjusted time.Time
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		changed := false
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		case <-w.shortages():
		case <-w.due:
			changed = true
		}

		reading := w.takeReading()
		if reading.Level == host.Exhausted {
			exhausted(reading.Nearest)
		}
		if reading.Pressure != previous.Pressure || reading.Level != previous.Level {
			changed = true
			w.logChange(&previous, &reading)
			cpu.Wake(w.pressureChanged)
		}
		previous = reading

		w.peers.forgetOutdated()
		underPressure := reading.Pressure.StopCaches || w.peers.any()
		if changed || time.Since(adjusted) >= pressureInterval {
			adjusted = time.Now()
			adjust(underPressure)
		}

		pause := host.NextReading(reading.memory)
		if underPressure {
			pause = min(pause, pressureInterval)
		}
		timer.Reset(pause)
	}
}

// shortages signals that descriptors or mappings run short. It is nil for a node that shares the process's ledger with
// others, from whom it would take the signal.
func (w *Watch) shortages() <-chan struct{} {
	if !w.config.OwnsProcess {
		return nil
	}
	return budget.Process.Short()
}

// logChange leaves out the levels between which a full cache comes and goes.
func (w *Watch) logChange(previous, reading *Reading) {
	log := w.config.Log
	cause := zap.String("cause", reading.Pressure.Cause)
	switch {
	case reading.Level == host.Exhausted && previous.Level != host.Exhausted:
		log.Error("memory is exhausted, so secondaries are held up", cause)
	case reading.Pressure.StopStores && !previous.Pressure.StopStores:
		log.Error("stores take no more data", cause)
	case !reading.Pressure.StopStores && previous.Pressure.StopStores:
		log.Info("stores can grow again")
	}
}

// Follow sets aside the descriptors and mappings for what a view has the node hold, so that clients cannot take them.
// The last argument says whether the node offers RDMA.
func (w *Watch) Follow(view *cluster.View, node string, rdma bool) {
	if w.config.OwnsProcess {
		budget.Process.SetLoad(loadOf(view, node, rdma))
	}
	cpu.Wake(w.due)
}

// Limits returns those on descriptors and mappings, for the node's registration.
func (w *Watch) Limits() cluster.HostLimits { return cluster.HostLimits(w.Latest().plan.Limits) }

// DiskHeap returns how much of the heap the data folder may take, or 0 if no limit is known. Its buffers come and go
// between two readings, so they must fit into what is left of the reserve when everything else has been stopped.
func (w *Watch) DiskHeap() int64 {
	reading := w.Latest()
	return host.Reserve(reading.leastMemory()) / diskHeapsPerReserve
}

// RedisMemory returns how much of the wanted memory the buffers of Redis clients may take. They get a fixed share,
// since no pressure stops them, but always enough for one client.
func (w *Watch) RedisMemory(wanted, perClient uint64) uint64 {
	reading := w.Latest()
	least := uint64(reading.leastMemory())
	if least == 0 {
		return wanted
	}
	allowed := max(least/redisSharesPerMemory, perClient)
	return min(wanted, allowed)
}

// Admit returns an error if there is no memory for another client, beside those that are connected.
func (w *Watch) Admit(connected int) error {
	reading := w.Latest()
	if reading.Level < host.Exhausted || connected < fewClients {
		return nil
	}
	return fmt.Errorf("only %s is left of %v: close some clients, or add memory",
		humanize.IBytes(uint64(reading.Nearest.Available)), reading.Nearest)
}

// Problem returns what an operator has to mend, or nil.
func (w *Watch) Problem() error {
	reading := w.Latest()
	switch {
	case reading.Level == host.Exhausted:
		return fmt.Errorf("its stores take no more data, and its secondaries are held up: %s", reading.Pressure.Cause)
	case reading.Pressure.StopStores:
		return fmt.Errorf("its stores take no more data: %s", reading.Pressure.Cause)
	}
	return nil
}
