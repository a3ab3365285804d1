package node_test

import (
	"crypto/tls"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

const (
	adminToken = "admin-token"
	nodeToken  = "node-token"
	writeToken = "write-token"
	readToken  = "read-token"
	cacheToken = "cache-token"
)

// secured starts a node with all kinds of tokens, and returns its administrator too.
func secured(t *testing.T, config node.Config) (*node.Node, control.Cluster) {
	config.AdminToken = adminToken
	config.NodeToken = nodeToken
	config.RESP = "127.0.0.1:0"
	config.Admin = "127.0.0.1:0"
	n := nodetest.Start(t, config)
	_, trust, err := config.TLS.Load()
	require.NoError(t, err)
	admin := control.Cluster{Addrs: []string{n.Addr()}, Caller: transport.Caller{Token: adminToken, TLS: trust}}
	for token, keyspace := range map[string]string{writeToken: "default", readToken: "default", cacheToken: "cache"} {
		digest := string(access.DigestOf(token))
		added := cluster.Token{Name: "name-" + token[:4], ReadOnly: token == readToken, Digest: digest}
		require.NoError(t, admin.AddToken(testkit.Context(t), keyspace, added))
	}
	return n, admin
}

func TestEachTokenAllowsOnlyItsOwn(t *testing.T) {
	n, _ := secured(t, nodetest.Config(t))
	digest := string(access.DigestOf(writeToken))
	tokens := []string{"", "wrong-token", digest, adminToken, nodeToken, writeToken, readToken, cacheToken}
	for purpose, allowed := range map[wire.Purpose]string{
		wire.ForMap:         "admin node write read",
		wire.ForData:        "admin node write read",
		wire.ForReplication: "node",
		wire.ForStatus:      "admin",
		wire.ForCreate:      "admin",
		wire.ForRecover:     "admin",
		wire.ForAddToken:    "admin",
		wire.ForRevokeToken: "admin",
		wire.ForDrop:        "admin",
		wire.ForAlter:       "admin",
		wire.ForPlacement:   "admin",
		wire.ForStats:       "admin node",
	} {
		for _, token := range tokens {
			keyspace := &cluster.Keyspace{ID: 1, Name: "default"}
			if purpose == wire.ForDrop {
				keyspace.Name = "none"
			}
			hello := wire.Hello{Purpose: purpose, Keyspace: keyspace}
			welcome, err := transport.Caller{Token: token}.Ask(testkit.Context(t), n.Addr(), hello)
			kind, _, _ := strings.Cut(token, "-")
			denied := kind == "" || !strings.Contains(allowed, kind)
			require.Equal(t, denied, wire.Refused(err, wire.CodeDenied), "%s with %q: %v", purpose, token, err)
			require.NotContains(t, string(wire.JSON(welcome)), digest)
		}
	}

	// The id decides whose memory a connection gets, whatever name comes with it.
	caller := transport.Caller{Token: cacheToken}
	hello := wire.Hello{Purpose: wire.ForData, Keyspace: &cluster.Keyspace{ID: 1, Name: "cache"}}
	noRings := func(*wire.Welcome) []transport.Spec { return nil }
	_, _, err := caller.Connect(testkit.Context(t), verbs.NewDomain(), n.Addr(), verbs.Auto, hello, noRings)
	require.True(t, wire.Refused(err, wire.CodeDenied), err)
}

func TestTokensOfGoClientsWithTLS(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		config, ctx, key := nodetest.Config(t), testkit.Context(t), []byte("key")
		config.TLS = testkit.Certificate(t)
		n, admin := secured(t, config)
		with := func(token string) []client.Option {
			return []client.Option{
				client.WithToken(token),
				client.WithTLS(admin.TLS),
				client.WithTransport(provider.String()),
			}
		}
		writer := nodetest.Dial(t, n.Addr(), with(writeToken)...)
		reader := nodetest.Dial(t, n.Addr(), with(readToken)...)
		require.NoError(t, writer.Set(ctx, key, make([]byte, 1<<20)))
		require.ErrorIs(t, reader.Delete(ctx, key), client.ErrDenied)
		value, err := reader.Get(ctx, key)
		require.NoError(t, err)
		require.Len(t, value, 1<<20)

		_, err = client.Dial(ctx, admin.Addrs, with(cacheToken)...)
		require.ErrorIs(t, err, client.ErrDenied)
		require.NotContains(t, err.Error(), cacheToken)
		_, err = client.Dial(ctx, admin.Addrs, client.WithToken(writeToken))
		require.ErrorContains(t, err, "takes TLS only")
		_, err = client.Dial(ctx, admin.Addrs, client.WithToken(writeToken), client.WithTLS(&tls.Config{}))
		require.ErrorContains(t, err, "unknown authority")

		require.NoError(t, admin.RevokeToken(ctx, "default", "name-read"))
		testkit.Until(t, "the reader is out", func() bool {
			_, err = reader.Get(ctx, key)
			return err != nil
		})
		require.ErrorIs(t, err, client.ErrDenied)
		require.NoError(t, writer.Delete(ctx, key))
	})
}

func TestTokensOfRedisClientsAndBrowsersWithTLS(t *testing.T) {
	config := nodetest.Config(t)
	config.TLS = testkit.Certificate(t)
	n, admin := secured(t, config)
	require.Equal(t, "-ERR this port takes TLS only", testkit.DialRESP(t, n.RESPAddr()).Do("PING"))
	socket, err := tls.Dial("tcp", n.RESPAddr(), admin.TLS)
	require.NoError(t, err)
	c := testkit.NewRESP(t, socket)
	for _, step := range [][2]string{
		{"GET a", "-NOAUTH"}, {"HELLO 3", "-NOAUTH"}, {"INFO", "-NOAUTH"},
		{"AUTH wrong", "-WRONGPASS"}, {"PING", "-NOAUTH"},
		{"AUTH " + cacheToken, "+OK"}, {"GET a", "-NOPERM"}, {"SELECT 0", "-NOPERM"}, {"SELECT 7", "-NOPERM"},
		{"SELECT cache", "+OK"}, {"SET a 1", "+OK"},
		{"AUTH anybody " + writeToken, "+OK"}, {"GET a", "-NOPERM"}, {"SELECT 0", "+OK"},
		{"FLUSHALL", "+OK"}, {"SET a 2", "+OK"},
		{"AUTH " + adminToken, "+OK"}, {"SELECT 1", "+OK"}, {"GET a", "$1 1"},
		{"RESET", "+RESET"}, {"GET a", "-NOAUTH"},
		{"HELLO 3 AUTH default " + readToken, "%7"}, {"GET a", "$1 2"},
		{"DEL a", "-NOPERM"}, {"GETEX a", "-NOPERM"}, {"FLUSHALL", "-NOPERM"},
	} {
		reply := c.Do(strings.Fields(step[0])...)
		require.True(t, strings.HasPrefix(reply, step[1]), "%s: %s", step[0], reply)
	}
	require.NotContains(t, c.Do("INFO"), "db1:")
	require.NoError(t, admin.RevokeToken(testkit.Context(t), "default", "name-read"))
	testkit.Until(t, "the reader is out", func() bool { return strings.HasPrefix(c.Do("GET", "a"), "-NOAUTH") })
	require.Equal(t, "closed", c.Reply())

	browser := &http.Client{Transport: &http.Transport{TLSClientConfig: admin.TLS, DisableKeepAlives: true}}
	for _, try := range []struct {
		user, path, bearer string
		want               int
	}{
		{"", "/readyz", "", 200},
		{"", "/copies", "", 401},
		{"", "/debug/pprof/heap", writeToken, 401},
		{"", "/copies", nodeToken, 401},
		{"", "/copies", adminToken, 200},
		{"me:" + adminToken + "@", "/copies", "", 200},
	} {
		request, err := http.NewRequest(http.MethodGet, "https://"+try.user+n.AdminAddr()+try.path, nil)
		require.NoError(t, err)
		if try.bearer != "" {
			request.Header.Set("Authorization", "Bearer "+try.bearer)
		}
		response, err := browser.Do(request)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		require.Equal(t, try.want, response.StatusCode, try)
	}
}

func TestKeyspacesTokensHoldWhenTheNodeLosesItsOwn(t *testing.T) {
	config, ctx := nodetest.Config(t), testkit.Context(t)
	n, _ := secured(t, config)
	require.NoError(t, n.Close())
	n = nodetest.Start(t, config)
	_, err := client.Dial(ctx, []string{n.Addr()})
	require.ErrorIs(t, err, client.ErrDenied)
	require.NoError(t, nodetest.Dial(t, n.Addr(), client.WithToken(writeToken)).Set(ctx, nil, nil))
	require.ErrorContains(t, control.At(n.Addr()).AddToken(ctx, "default", cluster.Token{}), "no credentials")
}

func TestListeningBeyondLoopbackNeedsCredentials(t *testing.T) {
	for flag, expose := range map[string]func(*node.Config){
		"--listen": func(c *node.Config) { c.Listen = "0.0.0.0:0" },
		"--resp":   func(c *node.Config) { c.RESP = ":0" },
		"--admin":  func(c *node.Config) { c.Admin = net.JoinHostPort("::", "0") },
	} {
		config := nodetest.Config(t)
		expose(&config)
		_, err := node.Start(testkit.Context(t), config)
		require.ErrorContains(t, err, flag)
		require.ErrorContains(t, err, "--insecure")
	}
}

func TestAReadOnlyTokenReachesNoWritableMemory(t *testing.T) {
	config, ctx, key := nodetest.Config(t), testkit.Context(t), []byte("key")
	lease := config.Initial[0].Lease
	config.Initial[0] = cluster.Keyspace{Name: "default", Mode: cluster.Cache, DirectSet: true, Lease: lease}
	n, _ := secured(t, config)
	require.NoError(t, nodetest.Dial(t, n.Addr(), client.WithToken(writeToken)).Set(ctx, key, key))
	reader := nodetest.Dial(t, n.Addr(), client.WithToken(readToken))
	for range 3 {
		value, err := reader.Get(ctx, key)
		require.NoError(t, err)
		require.Equal(t, key, value)
		require.ErrorIs(t, reader.Set(ctx, key, key), client.ErrDenied)
	}
	conn, _, err := transport.Caller{Token: readToken}.Connect(ctx, verbs.NewDomain(), n.Addr(), verbs.Auto,
		wire.Hello{Purpose: wire.ForData, Keyspace: &cluster.Keyspace{ID: 1}}, func(w *wire.Welcome) []transport.Spec {
			return slices.Repeat([]transport.Spec{{Size: wire.RingSize(w.Lanes), Wake: func() {}}}, w.Lanes)
		})
	require.NoError(t, err)
	defer conn.Close()
	for key := range verbs.Key(32) {
		if remote, err := conn.Attach(ctx, key); err == nil {
			require.Less(t, remote.Size(), 1<<20, "only its rings, and no segment")
		}
	}
}
