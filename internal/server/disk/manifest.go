package disk

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/persist"
)

// View returns the stored catalog and shards in JSON, or nil if there are none. For a standalone node they are the
// truth. In a cluster they are a copy, from which ZooKeeper's data can be rebuilt.
func (f *Folder) View() ([]byte, error) { return f.db.Note(viewNote) }

// StoreView replaces what [Folder.View] returns.
func (f *Folder) StoreView(view []byte) error { return f.setNote(viewNote, view) }

// storedWatermark is the note that holds a watermark. It is void once the folder has become another disk.
type storedWatermark struct {
	Disk uint64 `json:"disk,string"`
	cluster.Watermark
}

// Watermark returns the watermark that the folder has stored as that disk, or else the zero one.
func (f *Folder) Watermark(disk uint64) (cluster.Watermark, error) { return readWatermark(f.db, disk) }

// StoreWatermark replaces what [Folder.Watermark] returns.
func (f *Folder) StoreWatermark(disk uint64, watermark cluster.Watermark) error {
	note := wire.JSON(storedWatermark{Disk: disk, Watermark: watermark})
	return f.setNote(watermarkNote, note)
}

// Manifest describes all that the folder knows of its cluster.
func (f *Folder) Manifest() (cluster.Manifest, error) { return readManifest(f.db) }

// ReadManifest describes the data folder of a node that is not running.
func ReadManifest(dir string) (manifest cluster.Manifest, err error) {
	if !persist.Exists(dir) {
		return manifest, fmt.Errorf("%s is no data folder of a node: %w", dir, os.ErrNotExist)
	}
	db, err := persist.Open(dir, zap.NewNop())
	if err != nil {
		return manifest, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	manifest, err = readManifest(db)
	if err != nil {
		return manifest, fmt.Errorf("read %s: %w", dir, err)
	}
	return manifest, nil
}

func readManifest(db *persist.DB) (manifest cluster.Manifest, err error) {
	// The fields of these two notes have the same names in JSON as those of a manifest.
	for _, name := range []string{identityNote, viewNote} {
		if err := decodeNote(db, name, &manifest); err != nil {
			return manifest, fmt.Errorf("%w: the note %q: %w", persist.ErrCorrupt, name, err)
		}
	}
	manifest.Positions = map[string]record.Position{}
	for _, id := range db.Copies() {
		manifest.Positions[id.String()] = db.Position(id)
	}
	manifest.Watermark, err = readWatermark(db, manifest.Disk)
	return manifest, err
}

func readWatermark(db *persist.DB, disk uint64) (cluster.Watermark, error) {
	var stored storedWatermark
	err := decodeNote(db, watermarkNote, &stored)
	if err != nil || stored.Disk != disk {
		return cluster.Watermark{}, err
	}
	return stored.Watermark, nil
}

// decodeNote leaves its target as it is if there is no such note.
func decodeNote(db *persist.DB, name string, target any) error {
	note, err := db.Note(name)
	if err != nil || note == nil {
		return err
	}
	return json.Unmarshal(note, target)
}
