package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/sys/host"
)

func versionCommand(g *globals) *cobra.Command {
	return &cobra.Command{
		Use: "version", Args: arguments(0, 0), Short: "Print the version of this program",
		RunE: func(*cobra.Command, []string) error {
			v := struct {
				Version string `json:"version"`
				Go      string `json:"go"`
				RDMA    bool   `json:"rdma"` // it was built with it
			}{Version: host.BuildVersion(), Go: runtime.Version(), RDMA: host.HasBuildTag("rdma")}
			return g.report(v, func(p *page) {
				p.line("hydractl %s (%s, %s RDMA)", v.Version, v.Go, map[bool]string{true: "with", false: "without"}[v.RDMA])
			})
		},
	}
}
