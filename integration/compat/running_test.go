//go:build compat

package compat

import (
	"encoding/json"
	"go/ast"
	"go/constant"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
	"golang.org/x/tools/go/types/typeutil"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// missingFromRunningCluster compares what the clusters of two builds show: JSON reports, HTTP routes, metrics and
// Redis commands. Both are asked for the routes of the old one.
func missingFromRunningCluster(t *testing.T, old, later *build) []string {
	released := ownRoutesObserved.of(t, old)
	return released.missingFrom(observeCluster(t, later, routes(t, old)))
}

var ownRoutesObserved = &reading[names]{read: func(t *testing.T, b *build) names {
	return observeCluster(t, b, routes(t, b))
}}

// routes returns the paths that a build's source registers for GET.
func routes(t *testing.T, b *build) (paths []string) {
	for _, p := range goPackages.of(t, b) {
		for _, file := range p.Syntax {
			for node := range ast.Preorder(file) {
				call, isCall := node.(*ast.CallExpr)
				if !isCall {
					continue
				}
				callee := typeutil.StaticCallee(p.TypesInfo, call)
				if callee == nil || !strings.HasPrefix(callee.FullName(), "(*net/http.ServeMux).Handle") {
					continue
				}
				pattern := p.TypesInfo.Types[call.Args[0]].Value
				require.NotNil(t, pattern, "the route at %v is no constant", p.Fset.Position(call.Pos()))
				path := strings.TrimSuffix(strings.TrimPrefix(constant.StringVal(pattern), "GET "), "{$}")
				require.Regexp(t, `^/[^{]*$`, path, "this test cannot yet request such a route")
				paths = append(paths, path)
			}
		}
	}
	require.NotEmpty(t, paths)
	return paths
}

func observeCluster(t *testing.T, b *build, routes []string) names {
	cluster := newCluster(t, patientFlags...)
	cluster.start(b)
	defer cluster.kill()
	s := cluster.access()
	found := names{}
	addReports(s, found, b)

	var status struct {
		Nodes []struct{ Admin, RESP string }
	}
	require.NoError(t, json.Unmarshal([]byte(s.run(b, "cluster", "status", "--json")), &status))
	for _, path := range routes {
		addRoute(t, found, status.Nodes[0].Admin, path)
	}
	for _, node := range status.Nodes {
		addMetrics(t, found, node.Admin)
	}
	addRedisCommands(t, found, status.Nodes[0].RESP)
	return found
}

// addReports runs the commands that are quick to run, in an order in which each has something to report.
func addReports(s *shell, found names, b *build) {
	report := func(command string, args ...string) {
		document := s.run(b, append(append(strings.Fields(command), args...), "--json")...)
		found.addJSONFields(s.t, "JSON of "+command+": ", document)
	}
	dir := s.t.TempDir()
	rows := filepath.Join(dir, "rows.csv")
	require.NoError(s.t, os.WriteFile(rows, []byte("id,text\n1,hello\n"), 0o600))
	saved := filepath.Join(dir, "backup")

	report("version")
	report("doctor")
	report("drill --list")
	report("keyspace create", "extra", "--mode", "cache")
	report("keyspace set", "extra", "--memory", "64MiB")
	report("keyspace token add", "extra", "reader", "--read-only")
	report("keyspace token list", "extra")
	report("keyspace list")
	report("import", rows, "--key", "id", "--value", "text")
	report("export", filepath.Join(dir, "export.csv"))
	report("get", "1")
	report("backup", saved)
	report("restore --check", saved)
	report("restore", saved, "--overwrite")
	report("bench", "--records", "100", "--callers", "1", "--workloads", "uniform-50")
	s.run(b, "cluster", "handover", "default", "0") // so that there is an election to show
	report("cluster balance", "--wait")
	report("cluster up")
	report("cluster ready", "--wait")
	report("cluster status")
}

func get(t *testing.T, addr, path string) (status int, contentType, body string) {
	// Without the query, a CPU profile takes half a minute.
	url := "http://" + addr + path + "?seconds=1"
	request, err := http.NewRequestWithContext(testkit.Context(t), http.MethodGet, url, nil)
	require.NoError(t, err)
	request.Header.Set("Authorization", "Bearer "+adminToken)
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	contentType, _, _ = strings.Cut(response.Header.Get("Content-Type"), ";")
	return response.StatusCode, contentType, string(content)
}

func addRoute(t *testing.T, found names, addr, path string) {
	status, contentType, body := get(t, addr, path)
	found.add("route %s answers %d with %s", path, status, contentType)
	if contentType == "application/json" {
		found.addJSONFields(t, "JSON of "+path+": ", body)
	}
}

func addMetrics(t *testing.T, found names, addr string) {
	_, _, page := get(t, addr, "/metrics")
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(page))
	require.NoError(t, err)
	for name, family := range families {
		found.add("metric %s (%v)", name, family.GetType())
		for _, metric := range family.GetMetric() {
			for _, label := range metric.GetLabel() {
				found.add("metric %s has the label %s", name, label.GetName())
			}
		}
	}
}

func addRedisCommands(t *testing.T, found names, addr string) {
	c := redis.NewClient(&redis.Options{Addr: addr, Password: adminToken, ReadTimeout: testkit.Patience})
	defer func() { _ = c.Close() }()
	commands, err := c.CommandList(testkit.Context(t), nil).Result()
	require.NoError(t, err)
	for _, command := range commands {
		found.add("Redis command %s", command)
	}
}
