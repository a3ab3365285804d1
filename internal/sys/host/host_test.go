package host_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/sys/host"
	"github.com/hydradb/hydradb/internal/sys/host/hosttest"
)

const mib = 1 << 20

// cgroups returns the limit and the available memory of each, by name.
func cgroups(t *testing.T, h *hosttest.Host) map[string][2]int64 {
	all, err := host.ReadAll(h.Root)
	require.NoError(t, err)
	require.Equal(t, host.Memory{ID: h.Root, Limit: 64 << 30, Available: 60000000 << 10}, all[0])
	found := map[string][2]int64{}
	for _, memory := range all[1:] {
		found[memory.Cgroup] = [2]int64{memory.Limit, memory.Available}
	}
	return found
}

func TestVersion2CountsEachLevelAndNoCachedFiles(t *testing.T) {
	h := hosttest.New(t)
	require.Empty(t, cgroups(t, h))

	h.Limit(1000, 300)
	h.Write("sys/fs/cgroup/pod/node/memory.high", "800\n")
	h.Write("sys/fs/cgroup/pod/node/memory.current", "700\n")
	h.Write("sys/fs/cgroup/pod/node/memory.stat",
		"file 600\nshmem 450\nactive_file 100\ninactive_file 50\nslab_reclaimable 10\n")
	require.Equal(t, map[string][2]int64{"/pod": {1000, 300}, "/pod/node": {800, 260}}, cgroups(t, h))
}

func TestVersion1InAContainerInheritsALimitThatItCannotSee(t *testing.T) {
	h := hosttest.New(t)
	h.Write("proc/1/cgroup", "4:cpu,memory:/docker/abc\n0::/\n")
	h.Write("proc/1/mountinfo", "29 20 0:25 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"+
		"30 20 0:26 /docker/abc /sys/fs/cgroup/memory rw - cgroup cgroup rw,cpu,memory\n")
	h.Write("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n")
	h.Write("sys/fs/cgroup/memory/memory.stat", "hierarchical_memory_limit 1000\ntotal_cache 900\n"+
		"total_active_anon 100\ntotal_inactive_anon 400\ntotal_unevictable 20\ntotal_inactive_file 450\n")
	require.Equal(t, map[string][2]int64{"/docker/abc": {1000, 480}}, cgroups(t, h))
}

func TestACgroupThatCannotBeReadIsReportedBesideTheHost(t *testing.T) {
	h := hosttest.New(t)
	h.Write("proc/1/mountinfo", "30 20 0:26 / /proc rw - proc proc rw\n")
	all, err := host.ReadAll(h.Root)
	require.ErrorContains(t, err, "the cgroup /pod/node is not mounted")
	require.Len(t, all, 1)
}

func TestThisHostCanBeRead(t *testing.T) {
	all, _ := host.ReadAll("/") // a sandbox may hide its cgroups
	require.NotEmpty(t, all)
	require.Positive(t, all[0].Available)
	require.Greater(t, host.Limits().Descriptors, host.OpenDescriptors())
	require.Positive(t, host.OpenDescriptors())
}

func TestLevelsFollowTheNearestLimitAndAreSteady(t *testing.T) {
	level := host.Ample
	for _, step := range []struct {
		available int64
		want      host.Level
	}{
		{500, host.Ample}, {190, host.Tight}, {195, host.Tight}, {159, host.Low}, {127, host.Short}, {130, host.Short},
		{42, host.Exhausted}, {50, host.Exhausted}, {60, host.Critical}, {120, host.Short},
		{150, host.Low}, {210, host.Ample},
	} {
		all := []host.Memory{
			{Limit: 64 << 30, Available: 30 << 30},
			{Cgroup: "/pod", Limit: 512 * mib, Available: step.available * mib},
		}
		var nearest host.Memory
		level, nearest = host.Judge(all, level)
		require.Equal(t, step.want, level, "with %d MiB", step.available)
		require.Equal(t, "/pod", nearest.Cgroup)
		require.Less(t, host.NextReading(all), 100*time.Millisecond)
	}
	level, _ = host.Judge(nil, host.Exhausted)
	require.Equal(t, host.Ample, level)
}
