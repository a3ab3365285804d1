package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/sys/host"
)

type versionReport struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	RDMA    bool   `json:"rdma"` // this program was built with it
}

func versionCommand(g *globals) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version of this program",
		Args:  arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			v := versionReport{Version: host.BuildVersion(), Go: runtime.Version(), RDMA: host.HasBuildTag("rdma")}
			return g.output.report(v, v.print)
		},
	}
}

func (v versionReport) print(p *page) {
	rdma := "without RDMA"
	if v.RDMA {
		rdma = "with RDMA"
	}
	p.line("hydractl %s (%s, %s)", v.Version, v.Go, rdma)
}
