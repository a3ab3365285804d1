package integration

import (
	"debug/elf"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// tool runs a program that must succeed, in the repository's root.
func tool(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = ".."
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%v\n%s", args, output)
	return string(output)
}

func TestCLibrary(t *testing.T) {
	if testkit.OnRDMA() {
		t.Skip("`make test-hadoop` takes the library over RDMA")
	}
	s, addr := newShell(t), testkit.FreeAddr(t)
	s.standalone(addr)
	tool(t, "make", "libhydra")
	bin, _ := filepath.Abs("../bin")
	for source, want := range map[string]string{
		"cmd/libhydra/example/example.c": "hello from C\n", "integration/clients/check.c": "ok\n",
	} {
		program := filepath.Join(t.TempDir(), "program")
		tool(t, "cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-Ibin", source, "-Lbin", "-lhydra", "-Wl,-rpath,"+bin,
			"-o", program)
		require.Equal(t, want, tool(t, program, addr))
	}

	library, err := elf.Open(filepath.Join(bin, "libhydra.so"))
	require.NoError(t, err)
	defer func() { _ = library.Close() }()
	needed, err := library.ImportedLibraries()
	require.NoError(t, err)
	require.NotRegexp(t, "verbs|rdma", strings.Join(needed, " "), "it loads on a host without them")
}
