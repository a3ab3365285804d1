//go:build compat

package compat

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	commandList = regexp.MustCompile(`\nAvailable Commands:\n((?:  .*\n)+)`)
	commandLine = regexp.MustCompile(`(?m)^  (\S+)`)
	// The groups are the short name, the long one, and the type of the value if the flag takes one.
	flagLine = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S+)?`)
)

var commandsAndFlags = &reading[names]{read: func(t *testing.T, b *build) names {
	found := names{}
	addCommand(t, found, b, nil)
	return found
}}

func missingCommandsAndFlags(t *testing.T, old, later *build) []string {
	return missingNames(t, commandsAndFlags, old, later)
}

// addCommand adds a command with its flags and subcommands, as its help lists them.
func addCommand(t *testing.T, found names, b *build, path []string) {
	command := strings.Join(append([]string{"hydractl"}, path...), " ")
	found.add("%s", command)
	help := tool(t, b.source, b.hydractl, append(slices.Clone(path), "--help")...)
	for _, flag := range flagLine.FindAllStringSubmatch(help, -1) {
		value := ""
		if flag[3] != "" {
			value = " VALUE"
		}
		found.add("%s %s%s", command, flag[2], value)
		if flag[1] != "" {
			found.add("%s %s for %s", command, flag[1], flag[2])
		}
	}
	if list := commandList.FindStringSubmatch(help); list != nil {
		for _, subcommand := range commandLine.FindAllStringSubmatch(list[1], -1) {
			addCommand(t, found, b, append(slices.Clone(path), subcommand[1]))
		}
	}
}
