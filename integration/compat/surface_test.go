//go:build compat

package compat

import (
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// A surface is a kind of name that programs rely on. It returns a line for each one that the later build has
// removed or changed.
type surface func(t *testing.T, old, later *build) []string

var surfaces = map[string]surface{
	"Go API":             brokenGoAPI,
	"JSON structs":       missingJSONStructFields,
	"commands and flags": missingCommandsAndFlags,
	"running cluster":    missingFromRunningCluster,
	"C API":              missingCAPI,
	"Java API":           brokenJavaAPI,
}

func TestNothingHasGone(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release, old, current *build) {
		for name, broken := range surfaces {
			t.Run(name, func(t *testing.T) {
				if lines := broken(t, old, current); len(lines) > 0 {
					t.Errorf("removed or changed since the release %s:\n%s", r.commit, strings.Join(lines, "\n"))
				}
			})
		}
	})
}

// reading holds what has been read from each build, since several comparisons need it. Only one test reads a
// build at a time.
type reading[T any] struct {
	read    func(*testing.T, *build) T
	results sync.Map // *result[T] by source folder
}

type result[T any] struct {
	mu    sync.Mutex
	value *T
}

func (r *reading[T]) of(t *testing.T, b *build) T {
	entry, _ := r.results.LoadOrStore(b.source, &result[T]{})
	kept := entry.(*result[T])
	kept.mu.Lock()
	defer kept.mu.Unlock()
	if kept.value == nil {
		kept.value = new(r.read(t, b))
	}
	return *kept.value
}

// missingNames compares what a reading finds in two builds.
func missingNames(t *testing.T, r *reading[names], old, later *build) []string {
	released := r.of(t, old)
	require.NotEmpty(t, released)
	return released.missingFrom(r.of(t, later))
}
