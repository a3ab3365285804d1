package testkit

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// RESP is a bare connection of the Redis protocol, which shows replies as they were sent.
type RESP struct {
	net.Conn
	t  testing.TB
	in *bufio.Reader
}

// DialRESP connects until the end of the test.
func DialRESP(t testing.TB, addr string) *RESP {
	t.Helper()
	socket, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	return NewRESP(t, socket)
}

// NewRESP takes a connection until the end of the test.
func NewRESP(t testing.TB, socket net.Conn) *RESP {
	t.Cleanup(func() { _ = socket.Close() })
	require.NoError(t, socket.SetDeadline(time.Now().Add(Patience)))
	return &RESP{Conn: socket, t: t, in: bufio.NewReaderSize(socket, 256)}
}

// Command encodes a command.
func Command(args ...string) string {
	var out strings.Builder
	fmt.Fprintf(&out, "*%d\r\n", len(args))
	for _, arg := range args {
		fmt.Fprintf(&out, "$%d\r\n%s\r\n", len(arg), arg)
	}
	return out.String()
}

// Send writes bytes as they are.
func (r *RESP) Send(text string) {
	r.t.Helper()
	_, err := io.WriteString(r, text)
	require.NoError(r.t, err)
}

// Do sends a command and returns its reply.
func (r *RESP) Do(args ...string) string {
	r.t.Helper()
	r.Send(Command(args...))
	return r.Reply()
}

// Reply returns the next reply with spaces for its line ends, or "closed".
func (r *RESP) Reply() string {
	r.t.Helper()
	line, err := r.in.ReadString('\n')
	if timeout, ok := err.(net.Error); ok { //nolint:errorlint // the reader does not wrap
		require.False(r.t, timeout.Timeout(), "no reply")
	}
	if err != nil {
		return "closed"
	}
	header := strings.TrimSuffix(line, "\r\n")
	length, _ := strconv.Atoi(header[1:])
	switch header[0] {
	case '$', '=':
		return r.readString(header, length)
	case '*', '~':
		return r.readElements(header, length)
	case '%':
		return r.readElements(header, 2*length)
	}
	return header
}

func (r *RESP) readString(header string, length int) string {
	if length < 0 { // the null of version 2
		return header
	}
	data := make([]byte, length+len("\r\n"))
	_, err := io.ReadFull(r.in, data)
	if err != nil {
		return "closed"
	}
	return header + " " + string(data[:length])
}

func (r *RESP) readElements(header string, count int) string {
	r.t.Helper()
	parts := []string{header}
	for range count {
		parts = append(parts, r.Reply())
	}
	return strings.Join(parts, " ")
}

// StartRedis runs the real redis-server until the end of the test, and returns its address.
func StartRedis(t testing.TB, args ...string) string {
	addr := FreeAddr(t)
	host, port, _ := net.SplitHostPort(addr)
	server := exec.Command("redis-server", "--bind", host, "--port", port, "--save", "", "--protected-mode", "no")
	server.Args = append(server.Args, args...)
	server.Dir = t.TempDir()
	server.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(t, server.Start(), "`make test` installs redis-server")
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	Until(t, "Redis listens", func() bool {
		socket, err := net.Dial("tcp", addr)
		if err == nil {
			err = socket.Close()
		}
		return err == nil
	})
	return addr
}
