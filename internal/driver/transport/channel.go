// Package transport connects to nodes, and passes messages through rings in the receiver's memory.
//
// A [Caller] makes the handshake. [Open] then sets up each [Channel]: a [Sender] that writes frames into the peer's
// ring by one-sided WRITE, and a [Receiver] that polls its own. Clients use them for requests and replies, and nodes
// among themselves for logs. Package ring has the bytes.
package transport

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/hydradb/hydradb/internal/format/ring"
	"github.com/hydradb/hydradb/verbs"
)

// keepBuffer is the largest buffer that a channel keeps. A larger one goes back to the heap after use.
const keepBuffer = 1 << 20

// Spec describes one end of a channel.
type Spec struct {
	Size       int    // of the ring that this end receives in: a power of two from 4 KiB to 4 MiB
	MaxMessage int    // that this end accepts
	Wake       func() // runs for a doorbell, and for a landing if Track is set; must not block
	Track      bool   // makes Landed work, at the price of a completion for each flush
}

// Channel carries messages both ways. Its two halves may have different owners.
type Channel struct {
	Sender
	Receiver
	region *verbs.Region
}

// Open sets up channels with a peer that opens as many.
func Open(ctx context.Context, conn *verbs.Conn, specs ...Spec) (_ []*Channel, err error) {
	var channels []*Channel
	defer func() {
		if err != nil {
			for _, c := range channels {
				c.Close()
			}
		}
	}()
	var ours []byte
	for _, spec := range specs {
		region, err := conn.Register(ring.Offset + spec.Size)
		if err != nil {
			return nil, err
		}
		channels = append(channels, &Channel{region: region})
		ours = binary.LittleEndian.AppendUint32(ours, uint32(region.Key()))
	}
	theirs, err := conn.Exchange(ctx, ours)
	if err != nil {
		return nil, err
	}
	if len(theirs) != len(ours) {
		return nil, fmt.Errorf("%w: the peer opened %d rings, not %d", verbs.ErrProtocol, len(theirs)/4, len(specs))
	}
	for i, c := range channels {
		remote, err := conn.Attach(ctx, verbs.Key(binary.LittleEndian.Uint32(theirs[4*i:])))
		if err != nil {
			return nil, err
		}
		if err := c.join(conn, remote, specs[i]); err != nil {
			return nil, err
		}
	}
	return channels, nil
}

func (c *Channel) join(conn *verbs.Conn, remote *verbs.Remote, spec Spec) error {
	size := remote.Size() - ring.Offset
	if size < ring.MinSize || size > ring.MaxSize || size&(size-1) != 0 {
		return fmt.Errorf("%w: a ring of %d bytes", verbs.ErrProtocol, size)
	}
	memory := c.region.Bytes()
	c.Sender = Sender{queue: conn.NewQueue(spec.Wake), remote: remote, size: size, mailbox: memory[:16], track: spec.Track}
	c.Receiver = Receiver{queue: conn.NewQueue(nil), remote: remote, ring: memory[ring.Offset:], maxMessage: spec.MaxMessage}
	if spec.Wake != nil {
		c.region.OnDoorbell(spec.Wake)
	}
	return nil
}

// Arm asks for one call of Wake when a message or room arrives. Poll once more before sleeping.
func (c *Channel) Arm() { c.region.Arm() }

// Revoke stops the peer's writes. What has landed can still be received.
func (c *Channel) Revoke() { c.region.Revoke() }

// Close gives the ring's memory back.
func (c *Channel) Close() { c.region.Close() }
