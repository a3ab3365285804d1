package verbs

import (
	"io"
	"net"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

func TestReadOnlyDescriptorCannotBeMadeWritable(t *testing.T) {
	region, err := NewDomain().Register(4096, ReadOnly)
	require.NoError(t, err)
	defer region.Close()

	_, err = mapShared(region.fd, headerSize+4096, ReadWrite)
	require.ErrorIs(t, err, unix.EPERM)
	mapping, err := mapShared(region.fd, headerSize+4096, ReadOnly)
	require.NoError(t, err)
	defer mem.Unmap(mapping)
	require.Error(t, unix.Mprotect(mapping, unix.PROT_READ|unix.PROT_WRITE))
	require.Error(t, unix.Ftruncate(region.fd, 0))
	_, err = unix.Pwrite(region.fd, []byte{1}, headerSize)
	require.Error(t, err)
}

func TestUnsealedDescriptorIsRefused(t *testing.T) {
	fd, err := unix.MemfdCreate("unsealed", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	require.NoError(t, err)
	defer func() { _ = unix.Close(fd) }()
	require.NoError(t, unix.Ftruncate(fd, 8192))
	_, err = mapShared(fd, 8192, ReadWrite)
	require.ErrorIs(t, err, ErrProtocol)
}

// A well-behaved peer checks its operations before it posts them. The responder must not rely on that.
func TestResponderChecksFramesItself(t *testing.T) {
	domain := NewDomain()
	readOnly, err := domain.Register(64, ReadOnly)
	require.NoError(t, err)
	defer readOnly.Close()
	writable, err := domain.Register(64, ReadWrite)
	require.NoError(t, err)
	defer writable.Close()

	const lastOffset = 1<<64 - 1
	wrapping := header{kind: frameWrite, key: writable.key, offset: lastOffset}
	for name, frame := range map[string][]byte{
		"read-only":      appendFrame(nil, header{kind: frameWrite, key: readOnly.key}, []byte{1}),
		"unknown region": appendFrame(nil, header{kind: frameWrite, key: 99}, []byte{1}),
		"wrapping range": appendFrame(nil, wrapping, []byte{1, 1}),
		"long read":      appendFrame(nil, header{kind: frameRead, key: writable.key, length: 65}, nil),
		"short swap":     appendFrame(nil, header{kind: frameSwap, key: writable.key, length: 8}, []byte{1}),
		"stray answer":   appendFrame(nil, header{kind: frameDone}, nil),
		"unknown kind":   appendFrame(nil, header{kind: 200}, nil),
		"huge payload":   appendFrame(nil, header{kind: frameWrite}, make([]byte, maxPayload+1))[:frameHeaderSize],
	} {
		ours, theirs := net.Pipe()
		conn := newConn(TCP, domain, name)
		startTCP(conn, ours)
		_, err := theirs.Write(frame)
		require.NoError(t, err)
		_, _ = io.Copy(io.Discard, theirs)
		require.Error(t, conn.Err(), name)
		require.Equal(t, make([]byte, 64), readOnly.Bytes(), name)
		require.Equal(t, make([]byte, 64), writable.Bytes(), name)
	}
}

func TestReadThatTimesOutLeavesItsBufferAlone(t *testing.T) {
	ours, theirs := net.Pipe()
	conn := newConn(TCP, NewDomain(), "slow")
	startTCP(conn, ours)
	defer conn.Close()
	got := []byte("mine")
	require.ErrorIs(t, (&Remote{conn: conn, key: 1, size: 4}).Read(got, 0, 0), os.ErrDeadlineExceeded)

	frames := appendFrame(nil, header{kind: frameDone}, []byte("late"))
	frames = appendFrame(frames, header{kind: frameNote}, nil)
	_, err := theirs.Write(frames)
	require.NoError(t, err)
	<-conn.note
	require.Equal(t, "mine", string(got))
}

// Borrow returns what a peer could make of another connection's region, if it guessed the keys.
func (r *Remote) Borrow(c *Conn) *Remote {
	borrowed := *r
	borrowed.conn = c
	return &borrowed
}
