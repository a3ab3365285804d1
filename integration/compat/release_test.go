//go:build compat

// Package compat checks the two promises of DEVELOPERS.md against every release that is named there: programs keep
// working, and stored data opens whole. `make compat` runs it.
package compat

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

const releasesHeader = "| commit | data folder | ZooKeeper data | backup | wire protocol |\n|---|---|---|---|---|\n"

var releaseRow = regexp.MustCompile("^\\| `([0-9a-f]{7,40})` \\| \\d+ \\| \\d+ \\| (\\d+) \\| \\d+ \\|$")

// release is a row of the table in DEVELOPERS.md.
type release struct {
	commit       string
	backupFormat string
}

// parseReleases refuses a row that it cannot read, since leaving it out would leave a release unchecked.
func parseReleases(page string) ([]release, error) {
	_, rest, found := strings.Cut(page, releasesHeader)
	if !found {
		return nil, errors.New("there is no table of releases")
	}
	table, _, _ := strings.Cut(rest, "\n\n")
	var releases []release
	for row := range strings.SplitSeq(strings.TrimSpace(table), "\n") {
		cells := releaseRow.FindStringSubmatch(row)
		if cells == nil {
			return nil, fmt.Errorf("the row %q is not a commit and four formats", row)
		}
		releases = append(releases, release{commit: cells[1], backupFormat: cells[2]})
	}
	return releases, nil
}

func releases(t *testing.T) []release {
	page, err := os.ReadFile(filepath.Join(testkit.Root(t), "DEVELOPERS.md"))
	require.NoError(t, err)
	all, err := parseReleases(string(page))
	require.NoError(t, err, "DEVELOPERS.md")
	return all
}

// eachRelease runs a test with the builds of each release and of the working tree.
func eachRelease(t *testing.T, test func(t *testing.T, r release, old, current *build)) {
	t.Parallel()
	for _, r := range releases(t) {
		t.Run(r.commit, func(t *testing.T) {
			test(t, r, newBuild(t, r.commit, r.source(t)), newBuild(t, "current", testkit.Root(t)))
		})
	}
}

// source returns the folder with the release's files.
func (r release) source(t *testing.T) string {
	return cached(t, filepath.Join("releases", r.commit), func(dir string) { r.extract(t, dir) })
}

func (r release) checkCloned(repository string) error {
	output, err := exec.Command("git", "-C", repository, "cat-file", "-e", r.commit+"^{commit}").CombinedOutput()
	if err != nil {
		return fmt.Errorf("git cannot find the release %s; in a shallow clone, run `git fetch --unshallow`: %w: %s",
			r.commit, err, output)
	}
	return nil
}

func (r release) extract(t *testing.T, dir string) {
	root := testkit.Root(t)
	require.NoError(t, r.checkCloned(root))
	archive := filepath.Join(t.TempDir(), "release.tar")
	tool(t, root, "git", "archive", "--output", archive, r.commit)
	tool(t, dir, "tar", "-xf", archive, "--no-same-owner")
}

func TestTableOfReleasesIsReadStrictly(t *testing.T) {
	const rows = "| `77b6322` | 1 | 1 | 1 | 1 |\n| `0123abc` | 2 | 1 | 3 | 1 |\n"
	parsed, err := parseReleases("Text.\n\n" + releasesHeader + rows + "\nMore text.\n")
	require.NoError(t, err)
	require.Equal(t, []release{{"77b6322", "1"}, {"0123abc", "3"}}, parsed)

	for _, page := range []string{rows, releasesHeader, releasesHeader + rows + "| `main` | 2 | 1 | 1 | 1 |\n"} {
		_, err := parseReleases(page)
		require.Error(t, err, page)
	}
}

func TestMissingCommitIsExplained(t *testing.T) {
	empty := t.TempDir()
	tool(t, empty, "git", "init")
	require.ErrorContains(t, releases(t)[0].checkCloned(empty), "git fetch --unshallow")
}
