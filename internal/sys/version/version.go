// Package version names the build.
package version

import (
	"runtime/debug"
	"slices"
	"strings"
)

// Release is the number of this source.
const Release = "1.0.0"

func setting(key string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		if i := slices.IndexFunc(info.Settings, func(s debug.BuildSetting) bool { return s.Key == key }); i >= 0 {
			return info.Settings[i].Value
		}
	}
	return ""
}

// String returns the release, with the commit if the build knows that.
func String() string {
	switch commit := setting("vcs.revision"); {
	case commit == "":
		return Release
	case setting("vcs.modified") == "true":
		return Release + "+" + commit[:min(len(commit), 12)] + ".modified"
	default:
		return Release + "+" + commit[:min(len(commit), 12)]
	}
}

// HasTag reports whether the program was built with a tag.
func HasTag(tag string) bool { return slices.Contains(strings.Split(setting("-tags"), ","), tag) }
