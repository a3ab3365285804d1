package gateway

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestManualListsExactlyTheCommands(t *testing.T) {
	page, err := os.ReadFile("../../../docs/redis.md")
	require.NoError(t, err)
	_, table, _ := strings.Cut(string(page), "## Commands")
	_, table, _ = strings.Cut(table, "|")
	table, _, _ = strings.Cut(table, "\n\n")
	var listed, known []string
	for _, match := range regexp.MustCompile("`([A-Z ]+)`").FindAllStringSubmatch(table, -1) {
		listed = append(listed, strings.ToLower(strings.ReplaceAll(match[1], " ", "|")))
	}
	for _, c := range commands.sorted() {
		for _, each := range append(c.subcommands.sorted(), c) {
			if each.run != nil {
				known = append(known, each.name)
			}
		}
	}
	require.Equal(t, slices.Sorted(slices.Values(known)), slices.Sorted(slices.Values(listed)))
}
