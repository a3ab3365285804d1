package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/sys/files"
	"github.com/hydradb/hydradb/swat"
)

func manifestCommand() *cobra.Command {
	return &cobra.Command{
		Use: "manifest DATA", Args: arguments(1, 1), Short: "Print what a stopped node's data folder knows of its cluster, for rebuild",
		RunE: func(_ *cobra.Command, args []string) error {
			manifest, err := node.ReadManifest(args[0])
			if err != nil {
				return err
			}
			return (&globals{json: true}).report(manifest, nil)
		},
	}
}

func rebuildCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "rebuild [--zk HOSTS MANIFEST...]", Short: "Refill a ZooKeeper that has lost data, from the nodes' disks",
		Long: `Refill a ZooKeeper that has lost its data, or has been restored from an older backup, from the nodes' disks.

Without arguments it stops the local cluster, rebuilds it and starts it again. For any other cluster:

  1. Stop every SWAT member and node with SIGTERM, so that the nodes store all that they hold.
  2. On each node's host: hydractl cluster manifest DATA >NAME.json
  3. With all those files: hydractl cluster rebuild --zk HOSTS *.json
  4. Start the nodes and SWAT.

Caches, and keyspaces with the durability none, start empty.`,
	}
	hosts := cmd.Flags().String("zk", "", "ZooKeeper, as HOST:PORT,...[/PATH]")
	acceptLoss := cmd.Flags().Bool("accept-data-loss", false, "go on without the data of some nodes")
	nodeToken := nodeTokenFlag(cmd.Flags())
	return timed(cmd, 5*time.Minute, func(ctx context.Context, paths []string) error {
		if (*hosts == "") != (len(paths) == 0) {
			return usageError(cmd, errors.New("give --zk together with the nodes' manifests, or neither"))
		}
		if *hosts == "" {
			return g.rebuildLocal(ctx, *acceptLoss)
		}
		disks, err := readManifests(paths)
		if err != nil {
			return err
		}
		token, err := nodeToken()
		if err != nil {
			return err
		}
		view, err := swat.Reconstruct(disks, *acceptLoss)
		if err == nil {
			err = swat.Restore(ctx, swat.ZooKeeper{Hosts: *hosts, SessionTimeout: node.DefaultSessionTimeout, Token: token, Log: zap.NewNop()}, view)
		}
		if err != nil {
			return err
		}
		return g.report(view.Catalog.Public().Keyspaces, func(p *page) {
			printKeyspaces(p, view.Catalog.Keyspaces...)
			p.line("\nRebuilt. Start the nodes and SWAT.")
		})
	})
}

func readManifests(paths []string) (disks []cluster.Manifest, err error) {
	for _, path := range paths {
		var disk cluster.Manifest
		text, err := files.ReadText(path, 1<<30)
		if err == nil {
			err = json.Unmarshal(text, &disk)
		}
		if err == nil && (disk.ClusterID == "" || disk.Positions == nil) {
			err = errors.New("fields are missing")
		}
		if err != nil {
			return nil, fmt.Errorf("%s is not the output of `hydractl cluster manifest`: %w", path, err)
		}
		disks = append(disks, disk)
	}
	return disks, nil
}

func (g *globals) rebuildLocal(ctx context.Context, acceptLoss bool) error {
	dir, err := g.managedDir()
	if err != nil {
		return err
	}
	c, err := local.Open(dir)
	if err == nil {
		err = c.Rebuild(ctx, acceptLoss)
	}
	if err != nil {
		return err
	}
	return g.up(ctx, func(*local.Settings) {})
}
