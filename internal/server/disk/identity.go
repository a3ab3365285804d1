package disk

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/persist"
)

// Identity ties a data folder to its node and cluster. It lies inside Badger, so a folder that has lost its data has
// lost its identity too, and cannot pass for the disk that an in-sync set names.
type Identity struct {
	ClusterID string `json:"cluster_id"`
	Node      string `json:"node"`
	// Disk is the random id by which in-sync sets name the folder.
	Disk       uint64 `json:"disk,string"`
	Standalone bool   `json:"standalone"`
	// FormerDisk is what Disk was, before the folder was found to be an earlier state of itself.
	FormerDisk uint64 `json:"former_disk,string,omitempty"`
	// Seal tells whether a standalone node's folder has been copied or put back. Package past makes and checks it.
	Seal string `json:"seal,omitempty"`
}

// LoadIdentity returns the folder's identity, and fails if that contradicts how the node was started. The name may be
// empty. A new folder gets an identity that has no cluster and is not yet stored, by default named after addr.
func (f *Folder) LoadIdentity(name, addr string, standalone bool) (Identity, error) {
	note, err := f.db.Note(identityNote)
	if err != nil {
		return Identity{}, err
	}
	if note == nil {
		id := Identity{Node: cmp.Or(name, nameAfter(addr)), Disk: rand.Uint64(), Standalone: standalone}
		return id, cluster.CheckName("node", id.Node)
	}

	var id Identity
	err = json.Unmarshal(note, &id)
	switch {
	case err != nil:
		return id, fmt.Errorf("%w: the identity in %s: %w", persist.ErrCorrupt, f.path, err)
	case name != "" && name != id.Node:
		return id, fmt.Errorf("the data folder %s belongs to the node %s: use that --name, or another folder",
			f.path, id.Node)
	case id.Standalone && !standalone:
		return id, fmt.Errorf("the data folder %s belongs to a standalone node: leave out --zk, or use another folder",
			f.path)
	case !id.Standalone && standalone:
		return id, fmt.Errorf("the data folder %s belongs to the cluster %s: give its --zk, or use another folder",
			f.path, id.ClusterID)
	}
	return id, nil
}

// StoreIdentity is part of a start. Its failure ends the start, and so is not counted against the disk's health.
func (f *Folder) StoreIdentity(id Identity) error { return f.db.SetNote(identityNote, wire.JSON(id)) }

// nameAfter makes the name of a node from its address.
func nameAfter(addr string) string {
	punctuation := strings.NewReplacer(":", "-", "[", "", "]", "")
	return strings.Trim(punctuation.Replace(addr), "-")
}
