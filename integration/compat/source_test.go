//go:build compat

package compat

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/tools/go/packages"
)

const module = "github.com/hydradb/hydradb"

// goPackages are those of a build, with their syntax and types.
var goPackages = &reading[[]*packages.Package]{read: func(t *testing.T, b *build) []*packages.Package {
	config := &packages.Config{Dir: b.source, Mode: packages.LoadSyntax}
	loaded, err := packages.Load(config, "./...")
	require.NoError(t, err)
	for _, p := range loaded {
		require.Empty(t, p.Errors, p.PkgPath)
	}
	return slices.DeleteFunc(loaded, func(p *packages.Package) bool {
		return strings.HasPrefix(p.PkgPath, module+"/integration")
	})
}}
