package swat

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// Standalone is the [Directory] of a node without ZooKeeper. It makes the same decisions as SWAT, and
// saves them before the node hears of them, so epochs never repeat.
type Standalone struct {
	save    func([]byte) error
	log     *zap.Logger
	changed chan struct{}      // wakes the task that decides
	stop    context.CancelFunc // ends that task
	tasks   sync.WaitGroup

	mu   sync.Mutex    // held while saving
	view *cluster.View // as last saved

	reportsMu sync.Mutex // a lock of its own, since Report must not wait for the disk
	reports   cluster.Reports
}

// saveAgainPause is the time before decisions that could not be saved are made again.
const saveAgainPause = time.Second

// NewStandalone goes on from what save was last given, or creates a cluster of one node if saved is nil.
func NewStandalone(saved []byte, save func([]byte) error, log *zap.Logger) (*Standalone, error) {
	s := &Standalone{
		save:    save,
		log:     log,
		changed: make(chan struct{}, 1),
		stop:    func() {},
		view:    &cluster.View{},
	}
	if saved == nil {
		err := s.commit(cluster.View{Catalog: newCatalog()})
		return s, err
	}
	err := json.Unmarshal(saved, s.view)
	if err != nil || s.view.Catalog.Format != cluster.Format {
		return nil, fmt.Errorf("the data folder's list of keyspaces is not of format %d: "+
			"run the version of HydraDB that wrote it", cluster.Format)
	}
	return s, nil
}

// commit saves a view, and only then makes it the current one. The caller holds mu.
func (s *Standalone) commit(view cluster.View) error {
	lasting := cluster.View{Catalog: view.Catalog, Shards: view.Shards}
	if err := s.save(wire.JSON(lasting)); err != nil {
		return err
	}
	s.view = &view
	cpu.Wake(s.changed)
	return nil
}

// ClusterID implements [Directory].
func (s *Standalone) ClusterID() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.view.Catalog.ClusterID
}

// Join implements [Directory].
func (s *Standalone) Join(_ context.Context, self cluster.Node, onView func(*cluster.View), _ func(error)) error {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.tasks.Go(func() { s.loop(ctx, self, onView) })
	return nil
}

func (s *Standalone) loop(ctx context.Context, self cluster.Node, onView func(*cluster.View)) {
	decider := Decider{Patience: DefaultPatience}
	for ctx.Err() == nil {
		view, next := s.step(&decider, self)
		onView(view)
		select {
		case <-ctx.Done():
		case <-s.changed:
		case <-time.After(next.Sub(clock.Now())):
		}
	}
}

// step makes and saves one round of decisions. It returns the view for the node, and when to decide again.
func (s *Standalone) step(decider *Decider, self cluster.Node) (_ *cluster.View, next clock.Instant) {
	reports := s.latestReports()
	self.DiskState = reports.DiskState

	s.mu.Lock()
	defer s.mu.Unlock()
	view := *s.view
	view.Standalone = true
	view.Nodes = []cluster.Node{self}
	view.Reports = map[string]cluster.Reports{self.Node: reports}
	changes, next := decider.Decide(clock.Now(), &view)
	if len(changes) == 0 {
		return &view, next
	}
	changed := view
	changed.Shards = Apply(view.Shards, changes...)
	if err := s.commit(changed); err != nil {
		s.log.Error("cannot save the shards' configurations", zap.Error(err))
		return &view, clock.Now().Add(saveAgainPause)
	}
	for _, change := range changes {
		logChange(s.log, change)
	}
	return &changed, next
}

func (s *Standalone) latestReports() cluster.Reports {
	s.reportsMu.Lock()
	defer s.reportsMu.Unlock()
	return s.reports
}

// Report implements [Directory].
func (s *Standalone) Report(reports cluster.Reports) {
	s.reportsMu.Lock()
	defer s.reportsMu.Unlock()
	s.reports = reports
	cpu.Wake(s.changed)
}

// Edit implements [Directory].
func (s *Standalone) Edit(_ context.Context, edit func(*cluster.Catalog) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	view := *s.view
	view.Catalog.Keyspaces = slices.Clone(view.Catalog.Keyspaces)
	if err := edit(&view.Catalog); err != nil {
		return err
	}
	return s.commit(view)
}

// Renew implements [Directory]. There is no other node that could succeed this one.
func (s *Standalone) Renew(context.Context, []cluster.Shard) error { return nil }

// Leave implements [Directory].
func (s *Standalone) Leave() {}

// Err implements [Directory].
func (s *Standalone) Err() error { return nil }

// Close implements [Directory].
func (s *Standalone) Close() {
	s.stop()
	s.tasks.Wait()
}
