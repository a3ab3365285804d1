package verbs_test

import (
	"encoding/binary"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

// listen accepts the peers that say "in", and echoes to the others.
func listen(t *testing.T, provider verbs.Provider) (addr string, refusals <-chan error) {
	listener, err := verbs.Listen(verbs.Address{HostPort: "127.0.0.1:0", Provider: provider})
	require.NoError(t, err)
	t.Cleanup(listener.Close)
	refused := make(chan error, 8)
	listener.Start(func(r *verbs.Request) {
		if string(r.Hello) != "in" {
			r.Answer(r.Hello)
		} else if conn, err := r.Accept(verbs.NewDomain(), []byte("welcome")); err == nil {
			<-conn.Done()
		}
	}, func(_ string, err error) { refused <- err })
	return listener.Addr().String(), refused
}

func TestAutoPicksTheBestThatBothHave(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		for offered, want := range map[verbs.Provider]verbs.Provider{provider: provider, verbs.Auto: verbs.SHM} {
			addr, _ := listen(t, offered)
			address := verbs.Address{HostPort: addr, Provider: verbs.Auto}
			conn, reply, err := verbs.NewDomain().Dial(testkit.Context(t), address, []byte("in"))
			require.NoError(t, err)
			conn.Close()
			require.Equal(t, want, conn.Provider())
			require.Equal(t, "welcome", string(reply))
		}
	})
}

func TestNoProviderInCommon(t *testing.T) {
	addr, _ := listen(t, verbs.TCP)
	address := verbs.Address{HostPort: addr, Provider: verbs.SHM}
	_, _, err := verbs.NewDomain().Dial(testkit.Context(t), address, []byte("in"))
	require.ErrorContains(t, err, "no transport in common")
}

func TestAnswerTakesNoConnection(t *testing.T) {
	addr, _ := listen(t, verbs.Auto)
	reply, err := verbs.Ask(testkit.Context(t), verbs.Address{HostPort: addr}, []byte("echo"))
	require.NoError(t, err)
	require.Equal(t, "echo", string(reply))

	address := verbs.Address{HostPort: addr, Provider: verbs.Auto}
	_, _, err = verbs.NewDomain().Dial(testkit.Context(t), address, []byte("no"))
	var declined *verbs.DeclinedError
	require.ErrorAs(t, err, &declined)
	require.Equal(t, "no", string(declined.Reply))
}

func TestStrangersAreToldAndDropped(t *testing.T) {
	addr, refusals := listen(t, verbs.Auto)
	for sent, want := range map[string]string{
		"PING":                         "does not speak HydraDB",
		"HYDR\x09\x00\x00\x00\x00\x00": "form 9",
		"HYDR\x01\x00\xff\xff\xff\x7f": "the limit is",
	} {
		socket, err := net.Dial("tcp", addr)
		require.NoError(t, err)
		_, err = socket.Write([]byte(sent))
		require.NoError(t, err)
		answer, _ := io.ReadAll(socket)
		require.NoError(t, socket.Close())
		require.NotEmpty(t, answer)
		require.ErrorContains(t, <-refusals, want)
	}
}

func TestVersionsAreNegotiated(t *testing.T) {
	addr, _ := listen(t, verbs.Auto)
	const refusal = "versions 8 to 9 of the protocol, and the server 1 to 1: upgrade the older"
	for greeting, want := range map[string]string{
		`{"hello":"aGk=","oldest":1,"newest":9,"of a later release":true}`: `"version":1,"reply":"aGk="`,
		`{"hello":"aGk=","oldest":8,"newest":9}`:                           refusal,
	} {
		socket, err := net.Dial("tcp", addr)
		require.NoError(t, err)
		preamble := binary.LittleEndian.AppendUint32([]byte("HYDR\x01\x00"), uint32(len(greeting)))
		_, err = socket.Write(append(preamble, greeting...))
		require.NoError(t, err)
		answer, _ := io.ReadAll(socket)
		require.NoError(t, socket.Close())
		require.Contains(t, string(answer), want)
	}
}
