package verbs_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

// benchmarkTransfer times one transfer after another, on shm and on tcp. Run it with HYDRA_ASSERT=0.
func benchmarkTransfer(b *testing.B, transfer func(conn *verbs.Conn, remote *verbs.Remote, data []byte) error) {
	for _, provider := range []verbs.Provider{verbs.SHM, verbs.TCP} {
		for _, size := range []int{64, 64 << 10} {
			b.Run(fmt.Sprintf("%v/bytes=%d", provider, size), func(b *testing.B) {
				domain := verbs.NewDomain()
				conn, _ := testkit.Connect(b, provider, domain)
				region, err := domain.Register(size, verbs.ReadWrite)
				require.NoError(b, err)
				defer region.Close()
				remote, err := conn.Attach(testkit.Context(b), region.Key())
				require.NoError(b, err)
				data := make([]byte, size)

				b.SetBytes(int64(size))
				b.ReportAllocs()
				for b.Loop() {
					if err := transfer(conn, remote, data); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

func BenchmarkRead(b *testing.B) {
	benchmarkTransfer(b, func(_ *verbs.Conn, remote *verbs.Remote, data []byte) error {
		return remote.Read(data, 0, testkit.Patience)
	})
}

func BenchmarkWrite(b *testing.B) {
	ops := make([]verbs.Op, 1)
	benchmarkTransfer(b, func(conn *verbs.Conn, remote *verbs.Remote, data []byte) error {
		ops[0] = verbs.Op{Code: verbs.Write, Remote: remote, Data: data}
		return conn.Run(ops, testkit.Patience)
	})
}
