//go:build compat

package compat

import (
	"debug/dwarf"
	"debug/elf"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	prototypeLine = regexp.MustCompile(`(?m)^/\* .*hydra\.h:.* \*/ extern (.*);$`)
	macroLine     = regexp.MustCompile(`(?m)^#define (HYDRA_.*\S)`)
)

// cAPI is what the library exports, and what the compiler finds in its header.
var cAPI = &reading[names]{read: func(t *testing.T, b *build) names {
	tool(t, b.source, "make", "libhydra")
	found := names{}
	addSymbols(t, found, filepath.Join(b.source, "bin", "libhydra.so"))

	header := filepath.Join(b.source, "bin", "hydra.h")
	dir := t.TempDir()
	tool(t, dir, "gcc", "-g", "-fno-eliminate-unused-debug-types", "-aux-info", "prototypes",
		"-x", "c", "-c", header, "-o", "header.o")
	addTypes(t, found, filepath.Join(dir, "header.o"))
	prototypes, err := os.ReadFile(filepath.Join(dir, "prototypes"))
	require.NoError(t, err)
	for _, prototype := range prototypeLine.FindAllStringSubmatch(string(prototypes), -1) {
		found.add("prototype %s", prototype[1])
	}
	for _, macro := range macroLine.FindAllStringSubmatch(tool(t, dir, "gcc", "-E", "-dM", header), -1) {
		found.add("macro %s", macro[1])
	}
	return found
}}

func missingCAPI(t *testing.T, old, later *build) []string { return missingNames(t, cAPI, old, later) }

func addSymbols(t *testing.T, found names, path string) {
	library, err := elf.Open(path)
	require.NoError(t, err)
	defer func() { _ = library.Close() }()
	symbols, err := library.DynamicSymbols()
	require.NoError(t, err)
	for _, symbol := range symbols {
		if symbol.Section != elf.SHN_UNDEF {
			found.add("symbol %s", symbol.Name)
		}
	}
}

// addTypes reads the header's types from the debugging information of an object file.
func addTypes(t *testing.T, found names, path string) {
	object, err := elf.Open(path)
	require.NoError(t, err)
	defer func() { _ = object.Close() }()
	info, err := object.DWARF()
	require.NoError(t, err)
	for entries := info.Reader(); ; {
		entry, err := entries.Next()
		require.NoError(t, err)
		if entry == nil {
			return
		}
		name, _ := entry.Val(dwarf.AttrName).(string)
		switch {
		case entry.Tag == dwarf.TagEnumerator && strings.HasPrefix(name, "HYDRA_"):
			found.add("constant %s = %v", name, entry.Val(dwarf.AttrConstValue))
		case entry.Tag == dwarf.TagTypedef && strings.HasPrefix(name, "hydra_"):
			typ, err := info.Type(entry.Offset)
			require.NoError(t, err)
			found.add("type %s of %d bytes", name, typ.Size())
		}
	}
}
