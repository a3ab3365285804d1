package transport

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/ring"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

// open returns a channel whose receiving end has that spec.
func open(t *testing.T, provider verbs.Provider, spec Spec) (from, to *Channel) {
	return openPair(t, provider, Spec{Size: ring.MinSize, Track: true}, spec)
}

func openPair(t testing.TB, provider verbs.Provider, fromSpec, toSpec Spec) (from, to *Channel) {
	dialed, accepted := testkit.Connect(t, provider, verbs.NewDomain())
	var theirs []*Channel
	var opening sync.WaitGroup
	opening.Go(func() {
		var err error
		theirs, err = Open(testkit.Context(t), accepted, toSpec)
		assert.NoError(t, err)
	})
	ours, err := Open(testkit.Context(t), dialed, fromSpec)
	require.NoError(t, err)
	opening.Wait()
	t.Cleanup(ours[0].Close)
	t.Cleanup(theirs[0].Close)
	return ours[0], theirs[0]
}

func TestMessagesOfAnySizePassASmallRing(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		from, to := open(t, provider, Spec{Size: ring.MinSize, MaxMessage: 1 << 20})
		source := rand.NewChaCha8([32]byte{1})
		random := rand.New(source)
		var sent [][]byte
		var end uint64
		for _, most := range []int{1, 16, 1100, 3 * ring.MinSize} {
			for range 60 {
				message := make([]byte, random.IntN(most))
				_, _ = source.Read(message)
				cut := random.IntN(len(message) + 1)
				sent, end = append(sent, message), from.Send(message[:cut], nil, message[cut:])
			}
		}
		for i, want := range sent {
			var got []byte
			testkit.Until(t, "a message arrives", func() bool {
				from.Flush(true)
				var err error
				got, err = to.Receive()
				require.NoError(t, err)
				return got != nil
			})
			require.True(t, bytes.Equal(want, got), "message %d", i)
		}
		testkit.Until(t, "all has landed", func() bool { return from.Landed() == end })
	})
}

func TestFrameCountsOnlyOnceEveryByteHasLanded(t *testing.T) {
	from, to := open(t, verbs.SHM, Spec{Size: ring.MinSize, MaxMessage: 100})
	from.Send([]byte("bytes may land in any order"))
	frame := bytes.Clone(from.staged)
	for missing, b := range frame {
		if b == 0 {
			continue
		}
		copy(to.ring, frame)
		to.ring[missing] = 0
		got, err := to.Receive()
		require.NoError(t, err)
		require.Nil(t, got, "without byte %d", missing)
	}
	copy(to.ring, frame)
	got, _ := to.Receive()
	require.Equal(t, "bytes may land in any order", string(got))

	copy(to.ring[len(frame):], frame)
	got, _ = to.Receive()
	require.Nil(t, got, "a frame is good only at its own place in the stream")
	_, stuck := to.Stuck()
	require.True(t, stuck)
}

func TestOverlongMessageIsRefused(t *testing.T) {
	from, to := open(t, verbs.SHM, Spec{Size: ring.MinSize, MaxMessage: 1500})
	from.Send(make([]byte, 2500))
	from.Flush(true)
	_, err := to.Receive()
	require.ErrorIs(t, err, verbs.ErrProtocol)
}

func TestQuietSenderWakesTheReceiverBeforeTheRingIsFull(t *testing.T) {
	woken := make(chan struct{}, 1)
	from, to := open(t, verbs.SHM, Spec{Size: ring.MinSize, MaxMessage: 100, Wake: func() { woken <- struct{}{} }})
	to.Arm()
	for from.Send(make([]byte, 100)) < ring.MinSize/2 {
		from.Flush(false)
	}
	<-woken
}

func FuzzReceive(f *testing.F) {
	seed := Sender{size: ring.MinSize}
	seed.Send([]byte("whole"))
	seed.Send(make([]byte, 900))
	f.Add(seed.staged)
	f.Fuzz(func(t *testing.T, data []byte) {
		r := Receiver{ring: make([]byte, ring.MinSize), maxMessage: 500}
		copy(r.ring, data[:min(len(data), ring.MinSize/4-8)]) // less than earns credit, which needs a connection
		for {
			message, err := r.Receive()
			if message == nil || err != nil {
				return
			}
			require.LessOrEqual(t, len(message), 500)
		}
	})
}
