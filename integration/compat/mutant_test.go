//go:build compat

package compat

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// edit replaces a text wherever it stands in a file, or in the files below a folder.
type edit struct{ path, old, new string }

// The edits apply to the first release, whose source never changes.
var breakingEdits = []edit{
	{"client/keys.go", ") Persist(", ") persist("},
	{"client/stats.go", "SharingError", "SharingProblem"},
	{"replication/ports.go", "type Host interface {", "type Host interface {\n\tAdded()"},
	{"internal/node/copy.go", "func (h copyHost) Store(", "func (copyHost) Added() {}\nfunc (h copyHost) Store("},
	{"internal/sim/copy.go", "func (c *hostedCopy) Store(",
		"func (*hostedCopy) Added() {}\nfunc (c *hostedCopy) Store("},
	{"internal/cluster/view.go", "`json:\"rack,omitempty\"`", "`json:\"shelf,omitempty\"`"},
	{".", "ShardsOf(", "ShardsIn("},
	{"internal/control/status.go", "`json:\"healthy\"`", "`json:\"well\"`"},
	{"cmd/hydractl/export.go", `{"rows": rows}`, `{"lines": rows}`},
	{"cmd/hydractl/keys.go", `"ttl"`, `"expiry"`},
	{"cmd/hydractl/backup.go", `"keyspace", "k", nil, "to back up`, `"keyspace", "", nil, "to back up`},
	{"cmd/hydractl/cluster.go", " manifestCommand(),", ""},
	{"internal/observe/metrics.go", `"swat_members"`, `"members"`},
	{"internal/observe/metrics.go", `"secondary": secondary`, `"peer": secondary`},
	{"internal/admin/admin.go", "GET /healthz", "GET /alive"},
	{"internal/resp/commands.go", `"hstrlen"`, `"hsize"`},
	{"cmd/libhydra/hydra.c", "hydra_count(", "hydra_counter("},
	{"cmd/libhydra/hydra.h", "HYDRA_FAILED = 12", "HYDRA_FAILED = 13"},
	{"cmd/libhydra/hydra.h", "HYDRA_MAX_KEY", "HYDRA_KEY_LIMIT"},
	{"cmd/libhydra/hydra.h", "hydra_status hydra_close(hydra_client client);", ""},
	{"hadoop/src/main/java/io/hydradb/Hydra.java", "public long count(", "long count("},
}

// complaints are all that those edits may cause, by surface.
var complaints = map[string][]string{
	"Go API": {
		"./client.(*Client).Persist: removed",
		"./client.Stats.SharingError: removed",
		"./replication.Host.Added: added",
		"internal cluster.(*View).ShardsOf: removed",
	},
	"JSON structs": {
		"cluster.Node: rack",
		"control.Status: healthy",
	},
	"commands and flags": {
		"hydractl backup -k for --keyspace",
		"hydractl cluster manifest",
		"hydractl cluster manifest --addr VALUE",
		"hydractl cluster manifest --config VALUE",
		"hydractl cluster manifest --dir VALUE",
		"hydractl cluster manifest --help",
		"hydractl cluster manifest --json",
		"hydractl cluster manifest --tls-ca VALUE",
		"hydractl cluster manifest --token-file VALUE",
		"hydractl cluster manifest -h for --help",
		"hydractl set --ttl VALUE",
	},
	"running cluster": {
		"JSON of /overview: .status.healthy (bool)",
		"JSON of cluster ready: .healthy (bool)",
		"JSON of cluster status: .healthy (bool)",
		"JSON of cluster up: .healthy (bool)",
		"JSON of export: .rows (Number)",
		"Redis command hstrlen",
		"metric hydra_replication_lag_records has the label secondary",
		"metric hydra_swat_members (GAUGE)",
		"route /healthz answers 200 with text/plain",
	},
	"C API": {
		"constant HYDRA_FAILED = 12",
		"macro HYDRA_MAX_KEY (16 * 1024)",
		"prototype hydra_status hydra_close (hydra_client)",
		"symbol hydra_count",
	},
	"Java API": {
		"MODIFIED CLASS: PUBLIC FINAL io.hydradb.Hydra  (not serializable)",
		"MODIFIED METHOD: PACKAGE_PROTECTED (<- PUBLIC) long count(java.lang.String)",
	},
}

// TestRemovalsAreNoticed also shows that moving an internal package, or renaming an internal struct, is no break.
func TestRemovalsAreNoticed(t *testing.T) {
	t.Parallel()
	first := releases(t)[0]
	edits := append([]edit{
		{".", module + "/internal/cluster", module + "/internal/format/cluster"},
		{".", "ShardStatus", "ShardReport"},
	}, breakingEdits...)
	name := fmt.Sprintf("%s-mutant-%.4x", first.commit, sha256.Sum256(fmt.Append(nil, edits)))
	source := cached(t, filepath.Join("releases", name), func(dir string) {
		first.extract(t, dir)
		for _, e := range edits {
			e.apply(t, dir)
		}
		internal := filepath.Join(dir, "internal")
		require.NoError(t, os.Mkdir(filepath.Join(internal, "format"), 0o755))
		require.NoError(t, os.Rename(filepath.Join(internal, "cluster"), filepath.Join(internal, "format", "cluster")))
	})

	old := newBuild(t, first.commit, first.source(t))
	mutant := newBuild(t, "mutant", source)
	for name, broken := range surfaces {
		t.Run(name, func(t *testing.T) {
			require.NotEmpty(t, complaints[name], "each surface must be shown able to fail")
			require.ElementsMatch(t, complaints[name], broken(t, old, mutant))
		})
	}
}

func (e edit) apply(t *testing.T, root string) {
	changed := false
	replace := func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		if err != nil || !strings.Contains(string(content), e.old) {
			return err
		}
		changed = true
		return os.WriteFile(path, []byte(strings.ReplaceAll(string(content), e.old, e.new)), 0o600)
	}
	require.NoError(t, filepath.WalkDir(filepath.Join(root, e.path), replace))
	require.True(t, changed, "%s does not hold %q", e.path, e.old)
}
