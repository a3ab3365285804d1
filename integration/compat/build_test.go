//go:build compat

package compat

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// toolTimeout is long enough to compile or download everything with empty caches.
const toolTimeout = 15 * time.Minute

// build is a source tree with its programs.
type build struct {
	source   string
	hydractl string
	app      string // the program in ./app, compiled against that source
}

// builds holds, by name, the function that compiles a build once for all tests.
var builds sync.Map

func newBuild(t *testing.T, name, source string) *build {
	root := testkit.Root(t)
	bin := filepath.Join(root, "bin", "compat", name)
	b := &build{source: source, hydractl: filepath.Join(bin, "hydractl"), app: filepath.Join(bin, "app")}
	compile, _ := builds.LoadOrStore(name, sync.OnceValue(func() error { return b.compile(root) }))
	require.NoError(t, compile.(func() error)())
	return b
}

func (b *build) compile(root string) error {
	if _, err := tryTool(b.source, "go", "build", "-o", b.hydractl, "./cmd/hydractl"); err != nil {
		return err
	}
	// Files that are named one by one take their imports from the module in which the go command runs.
	files, err := filepath.Glob(filepath.Join(root, "integration", "compat", "app", "*.go"))
	if err != nil {
		return err
	}
	_, err = tryTool(b.source, "go", append([]string{"build", "-o", b.app}, files...)...)
	return err
}

// cached returns a folder of the user's cache, which fill is called for if it does not exist. Its path stays the
// same from run to run, so the go command finds what it has compiled there.
func cached(t *testing.T, name string, fill func(dir string)) string {
	cache, err := os.UserCacheDir()
	require.NoError(t, err)
	dir := filepath.Join(cache, "hydradb", name)
	if _, err := os.Stat(dir); err == nil {
		return dir
	}
	require.NoError(t, os.MkdirAll(filepath.Dir(dir), 0o755))
	partial, err := os.MkdirTemp(filepath.Dir(dir), "partial-")
	require.NoError(t, err)
	defer func() { _ = os.RemoveAll(partial) }()
	fill(partial)
	if err := os.Rename(partial, dir); err != nil {
		require.DirExists(t, dir, "unless another test was faster: %v", err)
	}
	return dir
}

// output runs a command. Its error holds all that the command printed.
func output(cmd *exec.Cmd) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); err != nil {
		return stdout.String(), fmt.Errorf("%v: %w\n%s%s", cmd.Args, err, &stdout, &stderr)
	}
	return stdout.String(), nil
}

func tryTool(dir, name string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), toolTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir = dir
	return output(cmd)
}

// tool runs a program that must succeed.
func tool(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	stdout, err := tryTool(dir, name, args...)
	require.NoError(t, err)
	return stdout
}
