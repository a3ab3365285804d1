//go:build rdma

package verbs

// #include "ibv.h"
import "C"

import (
	"bytes"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	stagingSize = 256 << 10
	maxPiece    = stagingSize / 4
	// An adapter frees the slot of an unsignalled request only when a later completion is polled.
	signalEvery = 16
)

// sender is the send queue of a link. Callers' memory is not registered, and the Go heap must not be,
// so all bytes pass through a ring of staging memory.
type sender struct {
	sending sync.Mutex // guards all below
	qp      *C.struct_ibv_qp
	sendCQ  *C.struct_ibv_cq
	depth   int
	inline  int

	staging                  []byte
	stagingMR                *C.struct_ibv_mr
	stagingUsed, stagingFree uint64 // positions in the ring

	posted       mem.Queue[request] // on the adapter; the front one has the number retired
	retired      uint64
	waiting      mem.Queue[waitingOp] // for a slot or for staging memory
	waitingBytes int

	// An event costs an interrupt and a waking, so there is none while callers poll for all that is due.
	armed, wantEvent bool
	dueUpTo          uint64 // the requests before this one end in a completion

	unsignalled, unsignalledBytes int
	batch                         []C.struct_hydra_work
	found                         []C.struct_hydra_completion
}

type request struct {
	completion
	staged     []byte
	stagingEnd uint64
}

type waitingOp struct {
	queue *Queue
	op    Op
}

func (s *sender) prepare(p *protection) (err error) {
	s.batch = make([]C.struct_hydra_work, 0, C.HYDRA_BATCH)
	s.found = make([]C.struct_hydra_completion, C.HYDRA_BATCH)
	if s.staging, err = unix.Mmap(-1, 0, stagingSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS); err != nil {
		return err
	}
	s.stagingMR, err = p.register(s.staging, C.IBV_ACCESS_LOCAL_WRITE)
	return err
}

func (s *sender) free() {
	if s.stagingMR != nil {
		C.ibv_dereg_mr(s.stagingMR)
	}
	_ = unix.Munmap(s.staging)
}

func (s *sender) post(q *Queue, ops []Op) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	if s.qp == nil {
		return ErrClosed
	}
	for _, op := range ops {
		for last := false; !last; {
			var piece Op
			piece, last = op.cut(maxPiece)
			if err := s.stageOrHold(q, &piece); err != nil {
				return err
			}
		}
	}
	return s.submit()
}

func (s *sender) stageOrHold(q *Queue, op *Op) error {
	if s.waiting.Len() == 0 && s.fits(op) {
		return s.stage(q, op)
	}
	if s.waitingBytes > maxUnsent || s.waiting.Len() >= maxOutstanding {
		return errOverrun
	}
	if op.Code == Write {
		op.Data = bytes.Clone(op.Data)
	}
	s.waitingBytes += len(op.Data)
	s.waiting.Push(waitingOp{q, *op})
	return nil
}

// place returns where in the staging ring size bytes would go, in one run and aligned for atomics.
func (s *sender) place(size int) (start, end uint64) {
	start, length := s.stagingUsed, uint64(size+7)&^7
	if left := stagingSize - start%stagingSize; left < length {
		start += left
	}
	return start, start + length
}

func (s *sender) fits(op *Op) bool {
	_, end := s.place(len(op.Data))
	return s.posted.Len() < s.depth && end-s.stagingFree <= stagingSize
}

func (s *sender) stage(q *Queue, op *Op) error {
	start, end := s.place(len(op.Data))
	r := request{completion{queue: q, id: op.ID}, s.staging[start%stagingSize:][:len(op.Data)], end}
	work := C.struct_hydra_work{
		id: C.uint64_t(s.retired + uint64(s.posted.Len())), local: C.uint64_t(mem.Address(r.staged)),
		length: C.uint32_t(len(op.Data)), remote: C.uint64_t(op.Remote.address + uint64(op.Offset)),
		rkey: C.uint32_t(op.Remote.rkey), compare: C.uint64_t(op.Compare), swap: C.uint64_t(op.Swap),
	}
	switch op.Code {
	case Read:
		work.opcode, r.dst = C.IBV_WR_RDMA_READ, op.Data
	case CompareAndSwap:
		work.opcode, r.dst = C.IBV_WR_ATOMIC_CMP_AND_SWP, op.Data
	case Write:
		copy(r.staged, op.Data)
		work.opcode = C.IBV_WR_RDMA_WRITE
		if op.Doorbell {
			work.opcode, work.immediate = C.IBV_WR_RDMA_WRITE_WITH_IMM, C.uint32_t(op.Remote.key)
		}
		if len(op.Data) <= s.inline {
			work.flags |= C.IBV_SEND_INLINE
		}
	}
	// Less than a piece of staging memory stays unsignalled, so a completion is due whenever it runs out.
	s.unsignalled++
	s.unsignalledBytes += int(end - s.stagingUsed)
	if op.Code != Write || op.ID != 0 || s.unsignalled >= min(signalEvery, s.depth) || s.unsignalledBytes >= maxPiece {
		work.flags |= C.IBV_SEND_SIGNALED
		s.unsignalled, s.unsignalledBytes = 0, 0
		s.dueUpTo, s.wantEvent = uint64(work.id)+1, s.wantEvent || !q.polled.Load()
	}
	s.stagingUsed = end
	s.posted.Push(r)
	if s.batch = append(s.batch, work); len(s.batch) == cap(s.batch) {
		return s.submit()
	}
	return nil
}

func (s *sender) submit() error {
	if len(s.batch) == 0 {
		return nil
	}
	if s.wantEvent {
		if err := s.arm(); err != nil {
			return err
		}
	}
	code := C.hydra_post_sends(s.qp, s.stagingMR.lkey, &s.batch[0], C.int(len(s.batch)))
	countWork(s.batch)
	s.batch = s.batch[:0]
	if code != 0 {
		return fmt.Errorf("ibv_post_send: %w", unix.Errno(code))
	}
	return nil
}

func (s *sender) arm() error {
	if s.wantEvent = false; s.armed {
		return nil
	}
	s.armed = true
	return armCQ(s.sendCQ)
}

// reapOrArm sees to it that every completion which is due is either reaped now, or makes an event.
func (s *sender) reapOrArm() error {
	if s.qp == nil || s.armed || s.retired >= s.dueUpTo {
		return nil
	}
	if err := s.arm(); err != nil {
		return err
	}
	return s.reap()
}

func countWork(batch []C.struct_hydra_work) {
	var signalled, inline int64
	for i := range batch {
		signalled += int64(min(batch[i].flags&C.IBV_SEND_SIGNALED, 1))
		inline += int64(min(batch[i].flags&C.IBV_SEND_INLINE, 1))
	}
	workDone.posts.Add(1)
	workDone.requests.Add(int64(len(batch)))
	workDone.signalled.Add(signalled)
	workDone.inline.Add(inline)
}

// reap finishes what has completed, and posts what was waiting for that. It needs the lock.
func (s *sender) reap() error {
	if s.qp == nil {
		return nil
	}
	for count := C.int(C.HYDRA_BATCH); count == C.HYDRA_BATCH; {
		if count = C.hydra_poll(s.sendCQ, &s.found[0]); count < 0 {
			return pollError(count)
		}
		for _, found := range s.found[:count] {
			if err := completionError(found.status); err != nil {
				return err
			}
			for ; s.retired <= uint64(found.id); s.retired++ {
				r := s.posted.Pop()
				r.finish(r.staged)
				s.stagingFree = r.stagingEnd
			}
		}
	}
	for s.waiting.Len() > 0 && s.fits(&s.waiting.At(0).op) {
		next := s.waiting.Pop()
		s.waitingBytes -= len(next.op.Data)
		if err := s.stage(next.queue, &next.op); err != nil {
			return err
		}
	}
	return s.submit()
}
