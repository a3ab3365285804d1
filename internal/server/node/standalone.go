package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/catalog"
	"github.com/hydradb/hydradb/internal/server/disk"
	"github.com/hydradb/hydradb/internal/server/past"
	"github.com/hydradb/hydradb/swat"
)

// standAlone makes the node its own directory, with the keyspaces and settings that it has been started with. It gives
// the identity a new seal.
func (n *Node) standAlone(ctx context.Context, id *disk.Identity) error {
	saved, err := n.folder.View()
	if err != nil {
		return err
	}
	// A new folder has no view. If it has one that cannot be read, the directory says why.
	view := &cluster.View{}
	err = json.Unmarshal(saved, view)
	readable := err == nil && view.Catalog.Format == cluster.Format
	if readable && past.SealBroken(n.config.Data, id.Seal) {
		n.log.Info("the data folder has been copied or restored, so new items get versions that its original is " +
			"unlikely to have given out")
		past.SkipAhead(view)
		saved = wire.JSON(view)
	}
	id.Seal = past.RenewSeal(n.config.Data)

	directory, err := swat.NewStandalone(saved, n.folder.StoreView, n.log)
	if err != nil {
		return err
	}
	n.directory = directory
	view.Nodes = []cluster.Node{n.self}
	return directory.Edit(ctx, func(c *cluster.Catalog) error {
		firstStart := c.LastID == 0
		if firstStart {
			return addKeyspaces(view, c, n.config.Initial)
		}
		return applySettings(view, c, n.config.Settings, n.log)
	})
}

func addKeyspaces(view *cluster.View, c *cluster.Catalog, keyspaces []cluster.Keyspace) (err error) {
	for _, keyspace := range keyspaces {
		addErr := catalog.AddKeyspace(c, keyspace, view.Nodes)
		err = errors.Join(err, addErr)
	}
	return err
}

// applySettings gives the keyspaces of an earlier start the settings that this start names.
func applySettings(view *cluster.View, c *cluster.Catalog, settings []cluster.Keyspace, log *zap.Logger) error {
	for _, wanted := range settings {
		if wanted.Memory == 0 && wanted.Terms() == (cluster.Terms{}) {
			continue
		}
		keyspace := c.Named(wanted.Name)
		if keyspace == nil {
			log.Warn("--durability, --memory and --lease do not apply to a keyspace that has been dropped",
				zap.String("keyspace", wanted.Name))
			continue
		}
		before := *keyspace
		if err := catalog.AlterKeyspace(view, keyspace, &wanted); err != nil {
			return fmt.Errorf("the keyspace %s cannot take --durability, --memory and --lease as given: %w",
				keyspace.Name, err)
		}
		if keyspace.Memory != before.Memory || keyspace.Terms() != before.Terms() {
			c.Revision++
			log.Info("changing a keyspace's settings, as this start asks",
				zap.String("keyspace", keyspace.Name),
				zap.String("durability", string(keyspace.Durability)),
				zap.Uint64("memory", keyspace.Memory),
				zap.Duration("lease", keyspace.Lease))
		}
	}
	return nil
}
