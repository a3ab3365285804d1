//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// names is a set of things that a program may rely on, each described in one line.
type names map[string]bool

func (n names) add(format string, args ...any) { n[fmt.Sprintf(format, args...)] = true }

func (n names) missingFrom(later names) (missing []string) {
	for name := range n {
		if !later[name] {
			missing = append(missing, name)
		}
	}
	slices.Sort(missing)
	return missing
}

// addJSONValues adds each value of a document under its path.
func (n names) addJSONValues(t *testing.T, root, document string) {
	walkJSON(root, decodeJSON(t, document), func(path string, value any) { n.add("%s = %v", path, value) })
}

// varying matches the parts of a path that depend on where the shards happen to be.
var varying = regexp.MustCompile(`\[\d+\]|\.node\d+`)

// addJSONFields adds the path and type of each value of a document.
func (n names) addJSONFields(t *testing.T, root, document string) {
	walkJSON(root, decodeJSON(t, document), func(path string, value any) {
		n.add("%s (%s)", varying.ReplaceAllString(path, "[]"), strings.TrimPrefix(fmt.Sprintf("%T", value), "json."))
	})
}

func decodeJSON(t *testing.T, document string) (value any) {
	decoder := json.NewDecoder(strings.NewReader(document))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(&value), document)
	return value
}

// walkJSON visits every string, number and boolean.
func walkJSON(path string, value any, visit func(path string, value any)) {
	switch value := value.(type) {
	case map[string]any:
		for name, member := range value {
			walkJSON(path+"."+name, member, visit)
		}
	case []any:
		for i, element := range value {
			walkJSON(fmt.Sprintf("%s[%d]", path, i), element, visit)
		}
	case nil:
	default:
		visit(path, value)
	}
}
