//go:build rdma

package integration

import (
	"os"
	"testing"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestTooLittleMemlockIsNamed(t *testing.T) {
	s, addr := newShell(t), testkit.FreeAddr(t)
	s.standalone(addr, "--lease", "2s")
	s.env = nil
	for limit, args := range map[string][]string{
		"8388608": {"node", "--data", t.TempDir(), "--listen", "127.0.0.1:0"},
		"65536":   {"set", "key", "value", "--addr", addr},
	} {
		s.under = []string{"prlimit", "--memlock=" + limit}
		if os.Geteuid() == 0 { // root may lock any amount
			s.under = append(s.under, "setpriv", "--bounding-set=-ipc_lock")
		}
		s.refuses("ulimit -l unlimited", append(args, "--transport", "rdma")...)
	}
}
