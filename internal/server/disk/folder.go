package disk

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/persist"
)

// The names of the notes. They are part of the folder's format.
const (
	identityNote  = "identity"
	viewNote      = "view"
	watermarkNote = "watermark"
)

// Folder is the open data folder of a running node. Any goroutine may call its methods.
type Folder struct {
	path   string // as the operator gave it
	db     *persist.DB
	health *Health
	log    *zap.Logger
}

// Open locks and opens a data folder, or creates it. Silence is the time after which the node's peers would give it up,
// and sets the scale for when the disk counts as hung.
func Open(ctx context.Context, path string, silence time.Duration, options persist.Options) (*Folder, error) {
	db, err := persist.OpenWith(ctx, path, options)
	if err != nil {
		return nil, err
	}
	health := newHealth(path, silence, db, options.Log)
	return &Folder{path: path, db: db, health: health, log: options.Log}, nil
}

// Close closes the folder, and gives up its lock.
func (f *Folder) Close() error { return f.db.Close() }

// Path returns the folder's path, as it was given to [Open].
func (f *Folder) Path() string { return f.path }

// Health tells how the folder's disk is doing.
func (f *Folder) Health() *Health { return f.health }

// Copies lists the copies that the folder holds.
func (f *Folder) Copies() []cluster.ShardID { return f.db.Copies() }

// Batches returns a count that rises whenever data of any copy is stored.
func (f *Folder) Batches() uint64 { return f.db.Batches() }

// Pin keeps what is stored of a copy from being replaced by a checkpoint, so that it can be read back.
func (f *Folder) Pin(id cluster.ShardID) *persist.Pin { return f.db.Pin(id) }

// Store writes a batch of a copy without waiting. Another goroutine calls done with the result.
func (f *Folder) Store(id cluster.ShardID, batch *record.Batch, done func(error)) {
	endWrite := f.health.beginWrite()
	f.db.Store(id, batch, func(err error) {
		endWrite(err)
		done(err)
	})
}

// Drop deletes a copy without waiting.
func (f *Folder) Drop(id cluster.ShardID) {
	endWrite := f.health.beginWrite()
	f.db.Drop(id, func(err error) {
		endWrite(err)
		if err != nil {
			f.log.Warn("cannot delete a copy; the next start tries again", zap.Stringer("shard", id), zap.Error(err))
		}
	})
}

// setNote stores a note, and waits for that.
func (f *Folder) setNote(name string, note []byte) error {
	endWrite := f.health.beginWrite()
	err := f.db.SetNote(name, note)
	endWrite(err)
	return err
}
