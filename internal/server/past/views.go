package past

import (
	"bytes"
	"context"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/disk"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// savePause lets the changes of one failover share a write.
const savePause = 100 * time.Millisecond

// ViewSaver keeps the latest catalog and shards in a node's folder, in case ZooKeeper loses them.
type ViewSaver struct {
	folder *disk.Folder
	// view returns the node's latest view, or nil before the first.
	view func() *cluster.View
	// due wakes Run.
	due chan struct{}
}

// NewViewSaver returns a saver of whatever view returns, which may be nil.
func NewViewSaver(folder *disk.Folder, view func() *cluster.View) *ViewSaver {
	return &ViewSaver{folder: folder, view: view, due: make(chan struct{}, 1)}
}

// SaveSoon tells that there is a new view. It does not wait.
func (s *ViewSaver) SaveSoon() { cpu.Wake(s.due) }

// Run saves the views until ctx ends, and then the last one.
func (s *ViewSaver) Run(ctx context.Context) {
	var saved []byte
	stopping := false
	for !stopping {
		select {
		case <-s.due:
		case <-ctx.Done():
			stopping = true
		}
		if view := s.view(); view != nil {
			note := wire.JSON(cluster.View{Catalog: view.Catalog, Shards: view.Shards})
			if bytes.Equal(note, saved) {
				continue
			}
			err := s.folder.StoreView(note)
			if err == nil {
				saved = note
			} else {
				s.SaveSoon() // the folder reports the failure as part of its health
			}
		}
		select {
		case <-time.After(savePause):
		case <-ctx.Done():
		}
	}
}
