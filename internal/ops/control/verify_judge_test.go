package control

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// shardOf takes a word for each copy: a letter for its memory and one for its disk, or "-" if it was not checked.
// The nodes are a, b and c, and a is the primary.
func shardOf(copies string) *ShardVerification {
	s := &ShardVerification{Keyspace: "k"}
	for i, word := range strings.Fields(copies) {
		c := &CopyVerification{Node: string(rune('a' + i)), Primary: i == 0}
		if word == "-" {
			c.NotChecked = "it is down"
		} else {
			c.Memory = &Content{Digest: word[:1]}
			c.Disk = &Content{Digest: word[1:]}
		}
		s.Copies = append(s.Copies, c)
	}
	return s
}

func TestTheRemedyKeepsTheMajorityOrLeavesTheChoice(t *testing.T) {
	for _, c := range []struct {
		copies   string
		outcome  Outcome
		remedies string
	}{
		{"xx xx xx", Equal, ""},
		{"xx xx -", NotChecked, ""},
		{"xx yy xx", Different, "b --from a"},
		{"yy xx xx", Different, "a --from b"},
		{"xy xx xx", Different, "a --from b"},
		{"xy xz xw", Different, "b c --from a, a --from b"},
		{"yy xz xx", Different, "a b --from c"},
		{"xx yy", Different, "b --from a or a --from b"},
		{"xx yy -", Different, "b --from a or a --from b"},
		{"xx yy zz", Different, "b c --from a or a c --from b or a b --from c"},
		{"xy - -", Different, "hydractl cluster verify --disk --keyspace k"},
	} {
		s := shardOf(c.copies)
		s.judge()
		var remedies []string
		for _, remedy := range s.Remedies {
			commands := strings.Join(remedy.Commands, ", ")
			remedies = append(remedies, strings.ReplaceAll(commands, "hydractl cluster repair k 0 ", ""))
		}
		require.Equal(t, c.outcome, s.Outcome, c.copies)
		require.Equal(t, c.remedies, strings.Join(remedies, " or "), c.copies)
		require.Equal(t, len(remedies) > 1, strings.Contains(s.Finding, "no majority"), c.copies)
	}
}
