package node_test

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

// rawClient speaks the protocol without the client's care.
type rawClient struct {
	*transport.Channel
	t    testing.TB
	conn *verbs.Conn
}

var dataHello = wire.Hello{Purpose: wire.ForData, Keyspace: &cluster.Keyspace{ID: 1}}

func dialRaw(t testing.TB, addr string, provider verbs.Provider) *rawClient {
	specs := func(*wire.Welcome) []transport.Spec {
		return []transport.Spec{{Size: wire.RingSize(4), MaxMessage: wire.MaxMessage}}
	}
	ctx := testkit.Context(t)
	conn, channels, err := transport.Caller{}.Connect(ctx, verbs.NewDomain(), addr, provider, dataHello, specs)
	require.NoError(t, err)
	t.Cleanup(conn.Close)
	t.Cleanup(channels[0].Close)
	return &rawClient{channels[0], t, conn}
}

func (r *rawClient) send(req wire.Request) {
	r.Send(req.Header(new([wire.RequestHeaderSize]byte)), req.Key, req.Value)
}

func (r *rawClient) reply() (reply wire.Reply) {
	testkit.Until(r.t, "a reply comes", func() bool {
		r.Flush(true)
		message, err := r.Receive()
		require.NoError(r.t, err)
		return reply.Decode(message)
	})
	return reply
}

func TestBadClientsHarmNobodyElse(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		config, ctx, key := nodetest.Config(t), testkit.Context(t), []byte("key")
		config.Workers, config.Silence = 1, time.Second
		config.Initial[0].Durability = cluster.None // a slow disk would cause retries too
		n := nodetest.Start(t, config)
		good, value := nodetest.Dial(t, n.Addr()), bytes.Repeat([]byte("v"), 100_000)
		require.NoError(t, good.Set(ctx, key, value))
		write := wire.Request{Op: wire.OpSet, ID: 1, Caller: 1, Number: 1, Key: key, Value: make([]byte, 4<<20)}

		for name, misbehave := range map[string]func(*rawClient){
			"malformed requests": func(r *rawClient) {
				r.Send([]byte("short"))
				r.Send(write.Header(new([wire.RequestHeaderSize]byte)))
				r.send(wire.Request{Op: 255, ID: 2, Caller: 1, Key: key})
				r.send(wire.Request{Op: wire.OpSet, ID: 3, Caller: 1, Key: key, A: -1})
				r.send(wire.Request{Op: wire.OpSet, ID: 4, Caller: 1, Key: make([]byte, 20_000)})
				r.send(wire.Request{Op: wire.OpGet, ID: 5, Shard: 99})
				for _, want := range []wire.Status{
					wire.Malformed, wire.Malformed, wire.Malformed, wire.Malformed, wire.TooLarge, wire.NotPrimary,
				} {
					require.Equal(t, want, r.reply().Status)
				}
			},
			"death in mid-message": func(r *rawClient) {
				r.send(write)
				testkit.Until(t, "half is sent", func() bool { r.Flush(true); return r.Unsent() < 2<<20 })
				r.conn.Close()
			},
			"never reading": func(r *rawClient) {
				for range 2000 {
					r.send(wire.Request{Op: wire.OpGet, ID: 1, Key: key, B: 1 << 20})
				}
				r.Flush(true)
			},
			"a message without end": func(r *rawClient) {
				r.Send(make([]byte, wire.MaxMessage+1))
				testkit.Until(t, "the node hangs up", func() bool { r.Flush(true); return r.conn.Err() != nil })
			},
			"garbage for a frame": func(*rawClient) {
				address := verbs.Address{HostPort: n.Addr(), Provider: provider}
				conn, _, err := verbs.NewDomain().Dial(ctx, address, wire.JSON(dataHello))
				require.NoError(t, err)
				replies, err := conn.Register(64 + wire.RingSize(4))
				require.NoError(t, err)
				defer replies.Close()
				keys, err := conn.Exchange(ctx, binary.LittleEndian.AppendUint32(nil, uint32(replies.Key())))
				require.NoError(t, err)
				requests, err := conn.Attach(ctx, verbs.Key(binary.LittleEndian.Uint32(keys)))
				require.NoError(t, err)
				garbage := bytes.Repeat([]byte{0xff}, 999)
				op := verbs.Op{Code: verbs.Write, Remote: requests, Data: garbage, Doorbell: true}
				require.NoError(t, conn.NewQueue(nil).Post([]verbs.Op{op}))
				<-conn.Done()
				require.Contains(t, string(replies.Bytes()[:256]), "a frame in the request ring is malformed")
			},
		} {
			retries := good.Stats().Retries
			misbehave(dialRaw(t, n.Addr(), provider))
			got, err := good.Get(ctx, key)
			require.NoError(t, err, name)
			require.True(t, bytes.Equal(value, got), name)
			require.NoError(t, good.Set(ctx, []byte(name), nil))
			require.Equal(t, retries, good.Stats().Retries, name)
		}
	})
}

func TestWriteThatFollowsAnotherNeedsThatInTheLog(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		config, key := nodetest.Config(t), []byte("key")
		config.Workers, config.Initial[0].Durability = 1, cluster.None
		r := dialRaw(t, nodetest.Start(t, config).Addr(), provider)
		for i, step := range []struct {
			op      wire.Op
			follows uint8
			want    wire.Status
		}{
			{wire.OpDelete, 0, wire.NotFound}, // which is not logged, and so might come again after the next
			{wire.OpIncr, 1, wire.Busy},
			{wire.OpIncr, 1, wire.Busy},
			{wire.OpIncr, 0, wire.OK},
			{wire.OpGet, 0, wire.OK},
			{wire.OpIncr, 2, wire.OK},
			{wire.OpIncr, 4, wire.Busy},
		} {
			caller := uint64(i + 1)
			r.send(wire.Request{Op: step.op, Follows: step.follows, ID: 1, Caller: caller, Number: 1, Key: key, B: 1})
			require.Equal(t, step.want, r.reply().Status, i)
		}
	})
}
