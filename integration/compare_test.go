//go:build !rdma

package integration

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/bench/compare"
)

// It checks that all is measured, and not how fast it is.
func TestComparisonRunsEveryCaseAndLeavesNothing(t *testing.T) {
	s, out, scratch := newShell(t), t.TempDir(), t.TempDir()
	s.env = []string{"TMPDIR=" + scratch}
	var report compare.Report
	s.report(&report, "bench", "compare", "--records", "2000", "--callers", "4", "--rounds", "1", "--duration", "20ms",
		"--out", out)
	cases := map[string]bool{}
	for _, f := range report.Figures {
		cases[f.Case] = true
	}
	for _, name := range compare.Cases() {
		require.True(t, cases[name], name)
	}
	for _, row := range report.Rows {
		require.Positive(t, row.OpsPerSecond.Median, row)
	}

	chart, err := os.ReadFile(filepath.Join(out, "bench.svg"))
	require.NoError(t, err)
	require.NoError(t, xml.Unmarshal(chart, new(any)))
	require.Contains(t, string(chart), "uniform-50% GET")
	left, err := os.ReadDir(scratch)
	require.NoError(t, err)
	require.Empty(t, left)
}
