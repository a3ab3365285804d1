package mem

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestGrowKeepsTheBytesAndRecyclesOnlyItsOwnSizes(t *testing.T) {
	for _, size := range []int{1, largeBuffer - 1, largeBuffer, largeBuffer + 1, 3<<20 + 7, 16<<20 + 100} {
		Recycle(make([]byte, size+1))
		grown := Grow([]byte("kept"), size)
		require.Equal(t, "kept", string(grown))
		require.GreaterOrEqual(t, cap(grown), size+4)
		require.LessOrEqual(t, cap(grown), size+size/8+8)
		Recycle(grown)
		require.Empty(t, Grow(nil, size+4))
	}
}

func TestCollapseChangesNoByte(t *testing.T) {
	const size = 2*HugePage + 5000
	fd, err := unix.MemfdCreate("test", unix.MFD_CLOEXEC)
	require.NoError(t, err)
	defer func() { _ = unix.Close(fd) }()
	require.NoError(t, unix.Ftruncate(fd, size))
	mapping, err := MapShared(fd, size, unix.PROT_READ|unix.PROT_WRITE)
	require.NoError(t, err)
	defer Unmap(mapping)
	require.Len(t, WholeHugePages(mapping), 2*HugePage)
	require.Len(t, WholeHugePages(mapping[1:]), HugePage)
	require.False(t, Backed(mapping[:HugePage]))

	want := bytes.Repeat([]byte("12345"), size/5)
	copy(mapping, want)
	require.True(t, Backed(mapping[:HugePage]))
	Collapse(mapping)
	require.True(t, bytes.HasPrefix(mapping, want))
}
