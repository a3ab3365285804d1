package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/sys/files"
	"github.com/hydradb/hydradb/swat"
)

const maxManifestFile = 1 << 30

func manifestCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "manifest DATA",
		Short: "Print what a stopped node's data folder knows of its cluster, as input for rebuild",
		Args:  arguments(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			manifest, err := node.ReadManifest(args[0])
			if err != nil {
				return err
			}
			return printJSON(manifest)
		},
	}
}

func rebuildCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rebuild [--zk HOSTS MANIFEST...]",
		Short: "Refill a ZooKeeper that has lost data, from the nodes' disks",
		Long: `Refill a ZooKeeper that has lost its data, or has been restored from an older backup,
from the nodes' disks.

Without arguments it stops the local cluster, rebuilds it and starts it again. For any other cluster:

  1. Stop every SWAT member and node with SIGTERM, so that the nodes store all that they hold.
  2. On each node's host: hydractl cluster manifest DATA >NAME.json
  3. With all those files: hydractl cluster rebuild --zk HOSTS *.json
  4. Start the nodes and SWAT.

Caches, and keyspaces with the durability none, start empty.`,
	}
	hosts := cmd.Flags().String("zk", "", zooKeeperUsage)
	acceptLoss := cmd.Flags().Bool("accept-data-loss", false, "rebuild even if the data of some nodes is missing")
	nodeToken := nodeTokenFlag(cmd.Flags())
	return timed(cmd, startStopTimeout, func(ctx context.Context, paths []string) error {
		if (*hosts == "") != (len(paths) == 0) {
			return usageError(cmd, errors.New("give --zk together with the nodes' manifests, or neither"))
		}
		if *hosts == "" {
			return rebuildLocal(ctx, g, *acceptLoss)
		}
		manifests, err := readManifests(paths)
		if err != nil {
			return err
		}
		token, err := nodeToken.load()
		if err != nil {
			return err
		}
		view, err := swat.Reconstruct(manifests, *acceptLoss)
		if err != nil {
			return err
		}
		if err := swat.Restore(ctx, zooKeeperAt(*hosts, token), view); err != nil {
			return err
		}
		return g.output.report(view.Catalog.Public().Keyspaces, func(p *page) {
			printKeyspaces(p, view.Catalog.Keyspaces...)
			p.line("\nRebuilt. Start the nodes and SWAT.")
		})
	})
}

func rebuildLocal(ctx context.Context, g *globals, acceptLoss bool) error {
	c, err := g.target.managedCluster()
	if err != nil {
		return err
	}
	if err := c.Rebuild(ctx, acceptLoss); err != nil {
		return err
	}
	keepSettings := func(*local.Settings) {}
	return startLocalCluster(ctx, g, keepSettings)
}

func readManifests(paths []string) (manifests []cluster.Manifest, err error) {
	for _, path := range paths {
		manifest, err := readManifest(path)
		if err != nil {
			return nil, fmt.Errorf("%s is not the output of `hydractl cluster manifest`: %w", path, err)
		}
		manifests = append(manifests, manifest)
	}
	return manifests, nil
}

func readManifest(path string) (manifest cluster.Manifest, err error) {
	text, err := files.ReadText(path, maxManifestFile)
	if err != nil {
		return manifest, err
	}
	if err := json.Unmarshal(text, &manifest); err != nil {
		return manifest, err
	}
	if manifest.ClusterID == "" || manifest.Positions == nil {
		return manifest, errors.New("fields are missing")
	}
	return manifest, nil
}
