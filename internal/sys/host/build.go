package host

import (
	"runtime/debug"
	"slices"
	"strings"
)

// Release is the number of this source.
const Release = "1.0.0"

func buildSetting(key string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		if i := slices.IndexFunc(info.Settings, func(s debug.BuildSetting) bool { return s.Key == key }); i >= 0 {
			return info.Settings[i].Value
		}
	}
	return ""
}

// BuildVersion returns the release, with the commit if the build knows that.
func BuildVersion() string {
	switch commit := buildSetting("vcs.revision"); {
	case commit == "":
		return Release
	case buildSetting("vcs.modified") == "true":
		return Release + "+" + commit[:min(len(commit), 12)] + ".modified"
	default:
		return Release + "+" + commit[:min(len(commit), 12)]
	}
}

// HasBuildTag reports whether the program was built with a tag.
func HasBuildTag(tag string) bool {
	return slices.Contains(strings.Split(buildSetting("-tags"), ","), tag)
}
