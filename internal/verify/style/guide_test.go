package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func readFile(t *testing.T, path string) string {
	text, err := os.ReadFile(filepath.Join(testkit.Root(t), path))
	require.NoError(t, err)
	return string(text)
}

func TestGuideNamesFunctionsWhereTheyAre(t *testing.T) {
	steps := regexp.MustCompile("(?m)^\\| `(\\S+\\.go)` \\| `([^|]+)` \\|").
		FindAllStringSubmatch(readFile(t, "CONTRIBUTING.md"), -1)
	require.NotEmpty(t, steps)
	for _, step := range steps {
		source := readFile(t, step[1])
		for name := range strings.SplitSeq(step[2], "`, `") {
			declared := regexp.MustCompile(`(?m)^func (\(.*?\) )?` + name + `\(`).MatchString(source)
			assert.True(t, declared, "%s has no function %s", step[1], name)
		}
	}
}

func TestGuideShowsCodeAsItIs(t *testing.T) {
	squeeze := func(code string) string { return strings.Join(strings.Fields(code), " ") }
	pieces := regexp.MustCompile("`([\\w/]+\\.go)`|(?s:```go(.*?)```)").
		FindAllStringSubmatch(readFile(t, "CONTRIBUTING.md"), -1)
	require.NotEmpty(t, pieces)
	var path, source string // of the file that was named last
	for _, piece := range pieces {
		if piece[1] != "" {
			path = piece[1]
			source = squeeze(readFile(t, path))
		} else {
			assert.True(t, strings.Contains(source, squeeze(piece[2])), "%s lacks %s", path, piece[2])
		}
	}
}
