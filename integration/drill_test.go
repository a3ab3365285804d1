package integration

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/drill"
	"github.com/hydradb/hydradb/internal/testkit"
	"github.com/hydradb/hydradb/verbs"
)

func TestDrills(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		s, args, want := newShell(t), append([]string{"drill", "--transport", provider.String()}, timing()...), len(drill.Faults)
		if provider == verbs.RDMA {
			want = 12 // the kills and freezes
		} else {
			args = append(args, "--all")
		}
		var report drill.Report
		s.report(&report, args...)
		require.True(t, report.Passed)
		require.Len(t, report.Results, want)
		for _, r := range report.Results {
			t.Logf("%-24s reads paused %5.0f ms, writes %5.0f ms", r.Fault, r.ReadPause, r.WritePause)
			require.Positive(t, min(r.Reads, r.Writes), r.Fault)
			require.Zero(t, r.LostWrites+r.BadKeys, r.Fault)
		}
		require.Equal(t, provider != verbs.TCP, report.Results[0].OneSidedReads > 0)
		require.Positive(t, report.Results[0].Failovers)
		page, err := os.ReadFile(filepath.Join(filepath.Dir(s.dir), "drill.html"))
		require.NoError(t, err)
		require.Contains(t, string(page), "freeze-primary-swat")
	})
}
