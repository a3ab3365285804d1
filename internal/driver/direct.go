package driver

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/driver/pointers"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/invariant"
	"github.com/hydradb/hydradb/verbs"
)

const (
	// lockTries is how often a write tries to lock its item, before it goes by message.
	lockTries = 8
	// triesWithoutYield is how many of those tries come before the writer lets other goroutines run in between.
	triesWithoutYield = 2
	// maxKeptItem is the size of the largest buffer that an itemWriter keeps for the next write.
	maxKeptItem = 1 << 20
)

// directWriter does direct SET: it overwrites an item in the primary's memory, with no work for the server.
//
//  1. It finds the item as a one-sided read does. The guardian must say that the item is open to direct writers.
//  2. It locks the item, by a compare-and-swap of the guardian. Readers take no locked item.
//  3. It writes the new checksum and content, and swaps a guardian with the next version in.
//  4. It checks the serving lease, after the write, for the same reason as a read does.
//
// Until the second swap no reader can have seen the new value, so the write can still go by message. After it the
// write must never be sent again, since it may have been read and overwritten. If the client cannot tell which of the
// two holds, the outcome is unknown.
type directWriter struct {
	messenger *messenger
	leases    *leaseKeeper
	reporter  *reporter
	stamper   *stamper
	pointers  *pointers.Table
	counts    *counts
	// timeout bounds each round trip.
	timeout time.Duration

	idleWriters sync.Pool // of *itemWriter
}

// set runs an OpSet in a keyspace with direct SET: in place if it can, and otherwise by message.
func (d *directWriter) set(ctx context.Context, r *route, req *wire.Request, hash uint64) error {
	memory := r.memory.Load()
	if memory != nil && memory.conn.writesDirectly() && ctx.Err() == nil {
		d.leases.noteUse(r)
		settled, err := d.maybeOverwrite(ctx, r, memory, req, hash)
		if settled {
			return err
		}
	}

	reply, err := d.messenger.do(ctx, req, hash, nil)
	conn := r.conn.Load()
	alreadyOpen := memory != nil && memory.conn == conn
	if err == nil && conn != nil && conn.writesDirectly() && !alreadyOpen {
		d.pointers.Remember(hash, reply.Pointer)
		d.openMemory(ctx, r, conn)
	}
	d.stamper.markPointer(r, hash)
	return err
}

// openMemory asks for a grant and has the primary's memory opened with it, so that the next write can be direct.
func (d *directWriter) openMemory(ctx context.Context, r *route, conn *connection) {
	reply, _, ok := d.messenger.askOnce(ctx, r, conn, wire.NewLease(wire.OneSidedCounts{}))
	if ok {
		d.leases.maybeOpenMemory(ctx, r, &reply.Grant)
	}
}

// maybeOverwrite reports whether the write is settled. If not, it has had no effect.
func (d *directWriter) maybeOverwrite(
	ctx context.Context,
	r *route,
	memory *remoteMemory,
	req *wire.Request,
	hash uint64,
) (settled bool, err error) {
	writer := d.getWriter()
	defer d.idleWriters.Put(writer)
	writer.begin(memory)
	for try := 0; try < lockTries && memory.lease.holds(); try++ {
		if try >= triesWithoutYield {
			runtime.Gosched()
		}
		open, contended := d.findOpenItem(writer, req.Key, hash)
		if contended {
			continue
		}
		if !open {
			break
		}
		fits := writer.prepare(req)
		if !fits {
			break
		}

		outcome, err := writer.swapIn(d.timeout)
		switch {
		case outcome == writeUnknown:
			return true, outcomeUnknown(err)
		case outcome == writePublished:
			return true, d.confirm(ctx, r, writer, hash)
		case err != nil:
			return false, nil
		}
	}
	return false, nil
}

func (d *directWriter) getWriter() *itemWriter {
	writer, found := d.idleWriters.Get().(*itemWriter)
	if !found {
		writer = new(itemWriter)
		writer.counts = d.counts.nextStripe()
	}
	return writer
}

// findOpenItem leaves the key's item in the writer, and reports whether it may be locked. If the item is contended,
// another client seems to be writing it, and another try may succeed.
func (d *directWriter) findOpenItem(writer *itemWriter, key []byte, hash uint64) (open, contended bool) {
	if pointer := d.pointers.Lookup(hash); pointer != 0 {
		valid := writer.Follow(key, pointer)
		if valid {
			return writer.mayLock(), false
		}
		if writer.sawWriteInProgress(key) {
			return false, true
		}
	}
	// Elsewhere than on shared memory, a look at the index costs as much as the message.
	if writer.memory.conn.Provider() != verbs.SHM {
		return false, false
	}
	found := writer.searchIndex(key, hash)
	if !found {
		return false, false
	}
	d.pointers.Remember(hash, writer.At)
	return writer.mayLock(), false
}

// confirm makes sure that no other primary had begun to serve when the write was published, and counts the write.
func (d *directWriter) confirm(ctx context.Context, r *route, writer *itemWriter, hash uint64) error {
	memory := writer.memory
	switch {
	case !memory.lease.holds():
		// If the shard is still served in the same epoch, there has been no other primary.
		question := wire.NewLease(wire.OneSidedCounts{})
		reply, err := d.messenger.do(ctx, &question, hash, nil)
		if err != nil || reply.Epoch != memory.epoch {
			return outcomeUnknown(cmp.Or(err, errInterrupted))
		}
	case memory.stamped:
		d.stamper.stamp(r, &writer.itemReader, hash)
	case memory.reported:
		d.reporter.noteRead(hash)
	}
	writer.counts.direct.Add(1)
	return nil
}

// itemWriter holds the buffers and the state of one direct SET at a time. Its reader has the old item.
type itemWriter struct {
	itemReader
	// newItem is what is to replace the old item.
	newItem layout.Item
	// ops has room for the longest batch: two WRITEs and a compare-and-swap.
	ops [3]verbs.Op
	// swapResult receives the guardian that a compare-and-swap has found.
	swapResult [8]byte
}

// state returns what the guardian says in the bytes that were read last.
func (w *itemWriter) state() layout.State { return layout.Guardian(w.Item[0]).State() }

// mayLock reports whether the item that has been found is open, and has a version left. Clients use the versions
// between two positions of the log, and the write that would reach the next position has to go by message.
func (w *itemWriter) mayLock() bool {
	return w.state() == layout.Open && (w.Item.Version()+1)%layout.DirectStride != 0
}

// sawWriteInProgress reports whether bytes that have failed their checks look like the key's item in the middle of
// another client's write.
func (w *itemWriter) sawWriteInProgress(key []byte) bool {
	if len(w.Item) < layout.HeaderSize {
		return false
	}
	state := w.state()
	return (state == layout.Locked || state == layout.Open) && bytes.Contains(w.Item, key)
}

// prepare builds the item that is to replace the one that has been found, and reports whether it can.
func (w *itemWriter) prepare(req *wire.Request) (fits bool) {
	lease := &w.memory.lease
	if !lease.outlivedBy(w.Item.Expiry()) {
		return false
	}
	content := layout.Content{Value: req.Value, Cost: req.ItemCost()}
	switch {
	case req.Flags&wire.KeepTTL != 0:
		content.Expiry = w.Item.Expiry()
	case req.TTL() > 0:
		ttl := min(req.TTL(), layout.MaxExpiry)
		content.Expiry = min(lease.shardClock()+ttl, layout.MaxExpiry)
	}
	if content.Cost != w.Item.Cost() {
		return false // the primary orders its items by cost, and has to hear of a change
	}
	trailer := 0
	if w.memory.stamped {
		trailer = layout.StampSize
	}
	if len(req.Value) > layout.MaxValue || !w.Item.Takes(&content, w.At.Class().Size(), trailer) {
		return false
	}

	size := layout.ItemSize(req.Key, &content)
	w.newItem = slices.Grow(w.newItem[:0], size)[:size]
	w.newItem.Write(req.Key, &content, w.Item.Version()+1, w.memory.seed, w.At)
	return true
}

// writeOutcome is what has become of one try at a direct SET.
type writeOutcome int

const (
	writeUnseen    writeOutcome = iota // no reader has seen the new value, or ever will
	writePublished                     // the new value is live
	writeUnknown                       // the connection broke, and it may be either
)

// swapIn locks the item, writes it, and publishes the next version.
func (w *itemWriter) swapIn(timeout time.Duration) (writeOutcome, error) {
	if invariant.Enabled {
		invariant.Check(w.memory.conn.writesDirectly(), "a lock names its writer")
		invariant.Check(w.newItem.Version()%layout.DirectStride != 0, "a direct SET takes no version of the log's")
		invariant.Check(len(w.newItem) <= w.At.Class().Size(), "a direct SET stays within its chunk")
	}
	remote := w.memory.data[w.At.Segment()].remote.Load()
	if remote == nil {
		return writeUnseen, verbs.ErrAccess
	}

	open := layout.NewGuardian(w.Item.Version(), layout.Open)
	locked := open.LockedBy(w.memory.conn.writerID)
	found, err := w.swapGuardian(remote, 0, open, locked, timeout)
	if err != nil || found != open {
		return writeUnseen, err
	}

	published := layout.NewGuardian(w.newItem.Version(), layout.Open)
	writes := w.stageWrites(remote)
	found, err = w.swapGuardian(remote, writes, locked, published, timeout)
	w.dropLargeBuffer()
	if err != nil {
		return writeUnknown, err
	}
	if found == locked {
		return writePublished, nil
	}

	// The primary has dropped the key and revoked the lock. It keeps the chunk aside until this swap lets go of it.
	_, err = w.swapGuardian(remote, 0, locked.Revoked(), 0, timeout)
	return writeUnseen, err
}

// stageWrites puts the WRITEs of the new item at the start of w.ops, and returns how many they are.
func (w *itemWriter) stageWrites(remote *verbs.Remote) (count int) {
	at := w.At.Offset()
	checksumOffset, checksum, restOffset, rest := w.newItem.Overwritten()
	w.ops[0] = verbs.Op{Code: verbs.Write, Remote: remote, Offset: at + checksumOffset, Data: checksum}
	w.ops[1] = verbs.Op{Code: verbs.Write, Remote: remote, Offset: at + restOffset, Data: rest}
	return 2
}

// swapGuardian runs the staged WRITEs at the start of w.ops, and then a compare-and-swap of the item's guardian. It
// returns the guardian that was there. After a failure it ends the connection, which tells the primary that any lock
// of this client has no holder.
func (w *itemWriter) swapGuardian(
	remote *verbs.Remote,
	stagedWrites int,
	expected, next layout.Guardian,
	timeout time.Duration,
) (found layout.Guardian, err error) {
	w.ops[stagedWrites] = verbs.Op{
		Code:    verbs.CompareAndSwap,
		Remote:  remote,
		Offset:  w.At.Offset(),
		Data:    w.swapResult[:],
		Compare: uint64(expected),
		Swap:    uint64(next),
	}
	conn := w.memory.conn
	err = conn.Run(w.ops[:stagedWrites+1], timeout)
	if err != nil {
		conn.Close()
	}
	return layout.Guardian(binary.LittleEndian.Uint64(w.swapResult[:])), err
}

func (w *itemWriter) dropLargeBuffer() {
	if cap(w.newItem) > maxKeptItem {
		w.newItem = nil
		clear(w.ops[:]) // the WRITEs point into it
	}
}
