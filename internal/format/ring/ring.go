// Package ring passes messages by one-sided WRITE into rings in the receiver's memory.
//
// Each end of a channel owns one region, which only the other end writes. Little-endian:
//
//	| bytes consumed of the ring that goes the other way | check of that | unused | ring ...
//	0                                                    8               16       64
//
// The ring holds frames, which may wrap around its end. A long message takes several.
//
//	| payload bytes (4) | flags (4) | payload, padded to 8 | tail (8) |
//
// The tail is a checksum of the payload, the first word and the frame's place in the stream, since bytes
// can land in any order. The receiver copies a frame out before it checks it, and zeroes it before it gives
// its room back.
package ring

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/zeebo/xxh3"

	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/verbs"
)

const (
	ringOffset    = 64
	frameOverhead = 16

	flagPresent = 1 << 32 // the indicator: no first word is zero
	flagMore    = 1 << 33 // the message goes on in the next frame

	minSize    = 4 << 10
	maxSize    = 4 << 20
	keepBuffer = 1 << 20 // a larger buffer goes back to the heap after use
)

func padded(size int) int { return (size + 7) &^ 7 }

// maxFrame and the returning of credit at each quarter ensure that a whole frame always finds room.
func maxFrame(ringSize int) int { return ringSize / 4 }

func checksum(payload []byte, head, position uint64) uint64 {
	return xxh3.Hash(payload) ^ mem.Mix(position+mem.Mix(head)) | 1
}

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
		region, err := conn.Register(ringOffset + spec.Size)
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
	size := remote.Size() - ringOffset
	if size < minSize || size > maxSize || size&(size-1) != 0 {
		return fmt.Errorf("%w: a ring of %d bytes", verbs.ErrProtocol, size)
	}
	memory := c.region.Bytes()
	c.Sender = Sender{queue: conn.NewQueue(spec.Wake), remote: remote, size: size, mailbox: memory[:16], track: spec.Track}
	c.Receiver = Receiver{queue: conn.NewQueue(nil), remote: remote, ring: memory[ringOffset:], maxMessage: spec.MaxMessage}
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
