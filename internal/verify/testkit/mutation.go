package testkit

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Mutation breaks the product on purpose, to show that a test can fail.
type Mutation struct {
	File string // from the module's root
	Old  string // a text that the file holds exactly once
	New  string // what takes its place
}

// Root returns the module's folder.
func Root(t testing.TB) string {
	dir, err := os.Getwd()
	require.NoError(t, err)
	for dir != "/" {
		_, err := os.Stat(filepath.Join(dir, "go.mod"))
		if err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
}

// Overlay returns the argument for the go command's -overlay. The source itself stays as it is.
func (m Mutation) Overlay(t testing.TB) string {
	original := filepath.Join(Root(t), m.File)
	dir := t.TempDir()
	source, err := os.ReadFile(original)
	require.NoError(t, err)
	require.Equal(t, 1, strings.Count(string(source), m.Old), "%s must hold %q once", m.File, m.Old)

	mutant := filepath.Join(dir, "mutant.go")
	overlay := filepath.Join(dir, "overlay.json")
	replace, err := json.Marshal(map[string]any{"Replace": map[string]string{original: mutant}})
	require.NoError(t, err)
	mutated := strings.Replace(string(source), m.Old, m.New, 1)
	require.NoError(t, os.WriteFile(mutant, []byte(mutated), 0o600))
	require.NoError(t, os.WriteFile(overlay, replace, 0o600))
	return overlay
}
