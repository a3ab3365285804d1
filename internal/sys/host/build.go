package host

import (
	"runtime/debug"
	"slices"
	"strings"
)

// Release is the version number of this source code.
const Release = "1.0.0"

// buildSetting returns what the Go toolchain has recorded in the program under a key, or "".
func buildSetting(key string) string {
	info, known := debug.ReadBuildInfo()
	if !known {
		return ""
	}
	for _, setting := range info.Settings {
		if setting.Key == key {
			return setting.Value
		}
	}
	return ""
}

// BuildVersion returns the release, with the commit if the build has recorded it: "1.0.0+0123456789ab", for example.
func BuildVersion() string {
	const commitDigits = 12
	commit := buildSetting("vcs.revision")
	if commit == "" {
		return Release
	}
	version := Release + "+" + commit[:min(len(commit), commitDigits)]
	if buildSetting("vcs.modified") == "true" {
		version += ".modified"
	}
	return version
}

// HasBuildTag reports whether the program was built with a tag.
func HasBuildTag(tag string) bool {
	tags := strings.Split(buildSetting("-tags"), ",")
	return slices.Contains(tags, tag)
}
