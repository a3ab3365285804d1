package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/swat"
)

// standAlone makes the node its own directory, with the keyspaces and settings that it has been started with.
func (n *Node) standAlone(ctx context.Context, id *identity) error {
	saved, err := n.db.Note(viewNote)
	if err != nil {
		return err
	}
	view := &cluster.View{}
	// else the directory says why
	readable := json.Unmarshal(saved, view) == nil && view.Catalog.Format == cluster.Format
	if readable && id.Seal != "" && id.Seal != sealOf(n.config.Data) {
		n.log.Info("the data folder has been copied or restored, so new items get versions that its original is " +
			"unlikely to have given out")
		skipAhead(view)
		saved = wire.JSON(view)
	}
	id.Seal = renewSeal(n.config.Data)

	alone, err := swat.NewStandalone(saved, func(state []byte) error { return n.setNote(viewNote, state) }, n.log)
	if err != nil {
		return err
	}
	n.directory = alone
	view.Nodes = []cluster.Node{n.self}
	return alone.Edit(ctx, func(catalog *cluster.Catalog) error {
		if catalog.LastID > 0 {
			return n.applySettings(view, catalog)
		}
		var err error
		for _, keyspace := range n.config.Initial {
			err = errors.Join(err, addKeyspace(catalog, keyspace, view.Nodes))
		}
		return err
	})
}

// sealFile gets new content at each start, so whatever puts an earlier start's folder back has to write it.
const sealFile = "SEAL"

// sealOf returns the inode of the seal and the time of its last change, neither of which a copy can keep.
func sealOf(folder string) string {
	var seal unix.Stat_t
	if err := unix.Stat(filepath.Join(folder, sealFile), &seal); err != nil {
		return ""
	}
	return fmt.Sprintf("%d %d", seal.Ino, seal.Ctim.Nano())
}

// renewSeal overwrites the file in place, which needs no free space. If that fails, the seal stays as it is.
func renewSeal(folder string) string {
	file, err := os.OpenFile(filepath.Join(folder, sealFile), os.O_WRONLY|os.O_CREATE, 0o600)
	if err == nil {
		_, _ = fmt.Fprintf(file, "%016x\n", rand.Uint64())
		_ = file.Sync()
		_ = file.Close()
	}
	return sealOf(folder)
}

// skipAhead passes over the epochs and ids that the original of a copied folder may have gone on to use. Nobody else
// remembers those, and the same copy may be restored twice, hence the random part.
func skipAhead(view *cluster.View) {
	const least, spread = 64, 512
	skip := least + rand.Uint32N(spread)
	raised := func(epoch uint32) uint32 {
		if epoch > record.MaxEpoch/2 {
			return epoch // the rest are needed for restarts
		}
		return epoch + skip
	}
	for _, s := range view.Configs() {
		s.Epoch = raised(s.Epoch)
	}
	view.Catalog.SpentEpochs = raised(view.Catalog.SpentEpochs)
	view.Catalog.LastID += skip
}

// applySettings gives the keyspaces of an earlier start the settings that this one names.
func (n *Node) applySettings(view *cluster.View, catalog *cluster.Catalog) error {
	for _, wanted := range n.config.Settings {
		if wanted.Memory == 0 && wanted.Terms() == (cluster.Terms{}) {
			continue
		}
		k := catalog.Named(wanted.Name)
		if k == nil {
			n.log.Warn("--durability, --memory and --lease do not apply to a keyspace that has been dropped",
				zap.String("keyspace", wanted.Name))
			continue
		}
		before := *k
		if err := alter(view, k, &wanted); err != nil {
			return fmt.Errorf("the keyspace %s cannot take --durability, --memory and --lease as given: %w", k.Name, err)
		}
		if k.Memory != before.Memory || k.Terms() != before.Terms() {
			catalog.Revision++
			n.log.Info("changing a keyspace's settings, as this start asks",
				zap.String("keyspace", k.Name),
				zap.String("durability", string(k.Durability)),
				zap.Uint64("memory", k.Memory),
				zap.Duration("lease", k.Lease))
		}
	}
	return nil
}

// awaitsSettings reports whether a standalone node that is starting must keep its clients out. It would acknowledge
// their writes under a durability that it has been told to leave.
func (n *Node) awaitsSettings(view *cluster.View) bool {
	starting := view.Standalone && n.view.Load() == nil
	return starting && view.ChangingTerms() && !n.disk.condition().State.Faulty()
}
