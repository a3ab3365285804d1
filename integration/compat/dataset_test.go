//go:build compat

package compat

import (
	"encoding/hex"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/ops/backup"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// sampleKeyspaces each hold the sample of ./app.
var sampleKeyspaces = []string{"default", "orders", "sessions"}

// dataset is what a release has stored in a deployment.
type dataset struct {
	receipts map[string]string // what `app fill` printed, by keyspace
	settings names             // of the keyspaces and their tokens

	// The tokens of the keyspace orders.
	writerToken  string
	readerToken  string
	revokedToken string
}

// storeDataset has a build create keyspaces and tokens, and write the sample.
func storeDataset(s *shell, b *build, durability string) *dataset {
	create := func(name string, flags ...string) {
		common := []string{"keyspace", "create", name, "--durability", durability, "--copies", strconv.Itoa(s.nodes)}
		s.run(b, append(common, flags...)...)
	}
	create("orders", "--shards", "2", "--memory", "512MiB", "--number", "7", "--lease", "300ms")
	create("sessions", "--mode", "cache", "--eviction", "gdwheel")
	create(loadKeyspace)
	create("dropped", "--shards", "1")
	s.run(b, "set", "key", "value", "--keyspace", "dropped")
	s.run(b, "keyspace", "drop", "dropped")

	addToken := func(args ...string) string {
		return strings.TrimSpace(s.run(b, append([]string{"keyspace", "token", "add", "orders"}, args...)...))
	}
	d := &dataset{
		receipts:     map[string]string{},
		writerToken:  addToken("writer"),
		readerToken:  addToken("reader", "--read-only"),
		revokedToken: addToken("revoked"),
	}
	s.run(b, "keyspace", "token", "revoke", "orders", "revoked")

	for _, keyspace := range sampleKeyspaces {
		receipt, err := d.runApp(s, b, keyspace, "fill")
		require.NoError(s.t, err)
		d.receipts[keyspace] = receipt
	}
	// Shards that come from a split have been stored in another way than those that were created.
	s.run(b, "keyspace", "set", "orders", "--shards", "4")
	d.settings = readSettings(s, b)
	return d
}

func readSettings(s *shell, b *build) names {
	settings := names{}
	settings.addJSONValues(s.t, "keyspaces", s.run(b, "keyspace", "list", "--json"))
	settings.addJSONValues(s.t, "tokens", s.run(b, "keyspace", "token", "list", "orders", "--json"))
	return settings
}

// runApp gives the app the keyspace's receipt, if there is one yet.
func (d *dataset) runApp(s *shell, b *build, keyspace string, args ...string) (string, error) {
	args = append([]string{"-addr", s.addrs, "-keyspace", keyspace}, args...)
	cmd := s.withToken(adminToken).command(testkit.Context(s.t), b.app, args...)
	cmd.Stdin = strings.NewReader(d.receipts[keyspace])
	return output(cmd)
}

// runAppEverywhere runs a command of the app, which must succeed, in each keyspace that has the sample.
func (d *dataset) runAppEverywhere(s *shell, b *build, args ...string) {
	s.t.Helper()
	for _, keyspace := range sampleKeyspaces {
		_, err := d.runApp(s, b, keyspace, args...)
		require.NoError(s.t, err)
	}
}

// requireWhole checks all of the dataset, with the programs of both builds.
func (d *dataset) requireWhole(s *shell, old, current *build) {
	s.t.Helper()
	for _, b := range []*build{old, current} {
		d.runAppEverywhere(s, b, "-transport", "shm", "verify")
		d.runAppEverywhere(s, b, "-transport", "tcp", "verify")
		require.Empty(s.t, d.settings.missingFrom(readSettings(s, b)), "settings have changed")
		require.NotContains(s.t, s.run(b, "keyspace", "list"), "dropped")
		d.requireTokens(s, b)
	}
	d.requireCosts(s, current)
}

func (d *dataset) requireTokens(s *shell, b *build) {
	writer := s.withToken(d.writerToken)
	reader := s.withToken(d.readerToken)
	revoked := s.withToken(d.revokedToken)
	writer.run(b, "set", "by token", "allowed", "--keyspace", "orders")
	require.Equal(s.t, "allowed", reader.run(b, "get", "by token", "--keyspace", "orders"))
	requireDenied(reader, b, "set", "by token", "denied", "--keyspace", "orders")
	requireDenied(revoked, b, "get", "by token", "--keyspace", "orders")
	requireDenied(writer, b, "get", "costly", "--keyspace", "default")
	writer.run(b, "del", "by token", "--keyspace", "orders")
}

func requireDenied(s *shell, b *build, args ...string) {
	s.t.Helper()
	_, err := s.try(b, args...)
	require.ErrorContains(s.t, err, "access denied")
}

func takeBackup(s *shell, b *build) string {
	return s.run(b, "backup", "-", "--keyspace", strings.Join(sampleKeyspaces, ","))
}

// requireCosts reads the costs from a backup, since no request returns them.
func (d *dataset) requireCosts(s *shell, b *build) {
	saved, err := backup.Verify(testkit.Context(s.t), strings.NewReader(takeBackup(s, b)), func(int64) {})
	require.NoError(s.t, err)
	require.Len(s.t, saved.Keyspaces, len(sampleKeyspaces))
	type stamp struct{ Cost uint32 }
	for i, keyspace := range saved.Keyspaces {
		var want map[string]stamp
		require.NoError(s.t, json.Unmarshal([]byte(d.receipts[keyspace.Name]), &want))
		found := map[string]stamp{}
		require.NoError(s.t, saved.Each(i, func(change *record.Record) error {
			key := hex.EncodeToString(change.Key)
			if change.Kind == record.Delete {
				delete(found, key)
			} else {
				found[key] = stamp{change.Cost}
			}
			return nil
		}))
		require.Equal(s.t, want, found, "the costs in %s", keyspace.Name)
	}
}
