package verbs

import (
	"bytes"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzHandshakeMessage(f *testing.F) {
	var seed bytes.Buffer
	require.NoError(f, writeMessage(&seed, offer{Accepted: true, SHM: "@name"}))
	f.Add(seed.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if readMessage(bytes.NewReader(data), maxGreeting, &offer{}) == nil {
			require.True(t, bytes.HasPrefix(data, []byte(magic)))
		}
	})
}

func FuzzFrames(f *testing.F) {
	for kind := frameNote; kind <= frameFailed; kind++ {
		for key := range Key(3) {
			h := header{kind: kind, flags: flagAnswer, key: key, length: 8}
			f.Add(appendFrame(nil, h, bytes.Repeat([]byte{1}, 16)))
		}
	}
	domain := NewDomain()
	readOnly, _ := domain.Register(64, ReadOnly)
	writable, _ := domain.Register(64, ReadWrite)
	defer readOnly.Close()
	defer writable.Close()
	f.Fuzz(func(t *testing.T, data []byte) {
		ours, theirs := net.Pipe()
		conn := newConn(TCP, domain, "fuzz")
		startTCP(conn, ours)
		go io.Copy(io.Discard, theirs) //nolint:errcheck // it ends with the pipe
		_, _ = theirs.Write(data)
		require.NoError(t, theirs.Close())
		<-conn.Done()
		require.Equal(t, make([]byte, 64), readOnly.Bytes())
		_, _ = newRemote(conn, 1, data, noFD)
	})
}
