//go:build ignore

package node

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/persist"
)

// savePause lets the changes of one failover share a write.
const savePause = 100 * time.Millisecond

// saveViews keeps the latest catalog and shards on disk, in case ZooKeeper loses them, and the watermark
// that goes with them.
func (n *Node) saveViews() {
	n.tasks.Go(n.keepWatermark)
	var saved []byte
	for stopping := false; !stopping; {
		select {
		case <-n.saveDue:
		case <-n.ctx.Done():
			stopping = true
		}
		if view := n.view.Load(); view != nil {
			if note := wire.JSON(cluster.View{Catalog: view.Catalog, Shards: view.Shards}); bytes.Equal(note, saved) {
				continue
			} else if n.setNote(viewNote, note) == nil {
				saved = note
			} else {
				cpu.Wake(n.saveDue) // the disk's monitor reports the failure
			}
		}
		select {
		case <-time.After(savePause):
		case <-n.ctx.Done():
		}
	}
}

// ReadManifest describes the data folder of a node that is not running.
func ReadManifest(dir string) (m cluster.Manifest, err error) {
	if !persist.Exists(dir) {
		return m, fmt.Errorf("%s is no data folder of a node: %w", dir, os.ErrNotExist)
	}
	db, err := persist.Open(dir, zap.NewNop())
	if err != nil {
		return m, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	m, err = readManifest(db)
	if err != nil {
		return m, fmt.Errorf("read %s: %w", dir, err)
	}
	return m, nil
}

func readManifest(db *persist.DB) (m cluster.Manifest, err error) {
	for _, name := range []string{identityNote, viewNote} { // their fields are named as the manifest's
		note, err := db.Note(name)
		if err == nil && note != nil {
			err = json.Unmarshal(note, &m)
		}
		if err != nil {
			return m, fmt.Errorf("%w: the note %q: %w", persist.ErrCorrupt, name, err)
		}
	}
	m.Positions = map[string]record.Position{}
	for _, id := range db.Copies() {
		m.Positions[id.String()] = db.Position(id)
	}
	m.Watermark, err = readWatermark(db, m.Disk)
	return m, err
}
