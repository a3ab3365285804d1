package driver

import (
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/invariant"
	"github.com/hydradb/hydradb/verbs"
)

const (
	// A quorum read takes the answers of quorumSize copies, in a keyspace that has quorumCopies.
	quorumSize   = 2
	quorumCopies = 3
	maxStaleness = time.Hour
	// maxQuorumQuestions bounds the questions under way to one node, and so the slots that a frozen one can hold.
	maxQuorumQuestions = maxCalls / 4
)

// checkQuorumReads returns an error unless the keyspace can be read by quorum, with that bound on staleness.
func checkQuorumReads(keyspace *cluster.Keyspace, staleness time.Duration) error {
	if keyspace.Copies != quorumCopies {
		return fmt.Errorf("%w: quorum reads take two of three copies, and %q has %d: "+
			"leave the option out, or see `hydractl keyspace set`", ErrInvalid, keyspace.Name, keyspace.Copies)
	}
	if staleness < keyspace.Lease || staleness > maxStaleness {
		return fmt.Errorf("%w: quorum reads that are stale by %v: give from %v, the keyspace's lease, to an hour",
			ErrInvalid, staleness, keyspace.Lease)
	}
	return nil
}

// quorumReader reads a key from two copies and takes the newer answer, so that reads go on while any one node is down.
//
// Such a read is not linearizable. It returns a committed value that is no older than any write which was acknowledged
// the staleness bound before the read began. Each copy keeps that promise by itself: it applies only committed writes,
// and its lease lasts only while it is fresh enough. The second answer just makes it likely that the read has the
// latest write. As the promise is about the start of the read, the lease is checked before the READ, and not after.
type quorumReader struct {
	tasks     *taskGroup
	router    *router
	messenger *messenger
	follower  *copyFollower
	readers   *readerPool
	staleness time.Duration
}

// vote is what one copy says of a key.
type vote struct {
	// version is the item's. For a missing key it is the position that the copy has reached.
	version record.Position
	path    Path
	conn    *connection
	// reader holds the item, if that was found in the copy's memory. Otherwise it is nil, and reply has the answer.
	reader *itemReader
	reply  wire.Reply
}

// tally counts votes, and keeps the newest.
type tally struct {
	votes  int
	newest vote
}

func (t *tally) hasQuorum() bool { return t.votes >= quorumSize }

// canReachQuorum reports whether the tally lacks votes, and would have enough with that many more.
func (t *tally) canReachQuorum(more int) bool { return !t.hasQuorum() && t.votes+more >= quorumSize }

// add counts a vote, and gives the reader of the older vote back.
func (t *tally) add(v vote, readers *readerPool) {
	t.votes++
	older := v
	if t.votes == 1 || v.version > t.newest.version {
		older = t.newest
		t.newest = v
	}
	if older.reader != nil {
		readers.put(older.reader)
	}
}

// maybeRead reports whether two copies have answered an OpGet or OpHGet. If not, the read is for the primary.
func (q *quorumReader) maybeRead(req *wire.Request, hash uint64, dst []byte) (found Found, answered bool, err error) {
	q.follower.noteRead()
	t := q.router.current()
	copies := t.copies[t.find(hash).shard.ID]

	var votes tally
	remaining := q.readSharedMemory(&votes, copies, req.Key, hash)
	if votes.canReachQuorum(len(remaining)) && CheckSizes(req.Key, req.Value) == nil {
		q.askSideBySide(&votes, remaining, req, hash)
	}
	if votes.newest.reader != nil {
		defer q.readers.put(votes.newest.reader)
	}
	if !votes.hasQuorum() {
		return Found{}, false, nil
	}
	return q.answerFrom(&votes.newest, req, dst)
}

// readSharedMemory takes the votes of the copies on this host, and returns the connected copies that have not voted. A
// look into shared memory cannot be held up, and ends sooner than a goroutine begins.
func (q *quorumReader) readSharedMemory(votes *tally, copies []*route, key []byte, hash uint64) (remaining []*route) {
	for _, r := range copies {
		if votes.hasQuorum() {
			break
		}
		conn := r.liveConn()
		if conn == nil {
			continue
		}
		if conn.Provider() == verbs.SHM {
			v, found := q.findInMemory(r, key, hash)
			if found {
				votes.add(v, q.readers)
				continue
			}
		}
		remaining = append(remaining, r)
	}
	return remaining
}

// askSideBySide asks the copies at the same time, and returns as soon as there is a quorum, or cannot be one.
func (q *quorumReader) askSideBySide(votes *tally, copies []*route, req *wire.Request, hash uint64) {
	question := req.CloneRead() // the slowest copy is still being asked when the caller has its buffers back
	question.AllowAnyCopy(q.staleness)
	answers := make(chan *vote, len(copies))
	for _, r := range copies {
		go func() { answers <- q.ask(r, question, hash) }()
	}
	for pending := len(copies); votes.canReachQuorum(pending); pending-- {
		v := <-answers
		if v != nil {
			votes.add(*v, q.readers)
		}
	}
}

// ask returns the vote of one copy, or nil if it gives none. It may wait for the copy's node.
func (q *quorumReader) ask(r *route, question wire.Request, hash uint64) *vote {
	conn := r.conn.Load()
	underWay := conn.quorumQuestions.Add(1)
	defer conn.quorumQuestions.Add(-1)
	if underWay > maxQuorumQuestions {
		return nil
	}
	if conn.Provider() == verbs.RDMA {
		v, found := q.findInMemory(r, question.Key, hash)
		if found {
			return &v
		}
	}
	reply, _, ok := q.messenger.askOnce(q.tasks.ctx, r, conn, question)
	if !ok && reply.Status != wire.NotFound && reply.Status != wire.WrongType {
		return nil
	}
	return &vote{version: reply.Version, path: ByMessage, conn: conn, reply: reply}
}

// findInMemory looks for the key's item in a copy's memory. Of a large value it reads only the head.
func (q *quorumReader) findInMemory(r *route, key []byte, hash uint64) (v vote, found bool) {
	memory := r.memory.Load()
	if memory == nil || !memory.lease.holds() {
		return vote{}, false
	}
	reader := q.readers.get()
	reader.begin(memory)
	found = reader.searchIndex(key, hash)
	if !found || !memory.lease.outlivedBy(reader.Item.Expiry()) {
		q.readers.put(reader)
		return vote{}, false
	}
	return vote{version: reader.version(), path: ByIndex, conn: memory.conn, reader: reader}, true
}

// answerFrom takes the value from the copy that has given the newest vote, and counts the read.
func (q *quorumReader) answerFrom(v *vote, req *wire.Request, dst []byte) (found Found, answered bool, err error) {
	switch {
	case v.reader != nil:
		value, copied := v.reader.copyValue(req, dst)
		if !copied {
			return Found{}, false, nil
		}
		found = Found{Value: value, Version: v.version}
	case v.reply.Status == wire.OK:
		dst = append(dst, v.reply.Value...)
		found = Found{Value: nonNil(dst), Version: v.version}
	default:
		err = outcomeErrors[v.reply.Status]
		invariant.Check(err != nil, "a vote without a value says why there is none")
	}

	reader := q.readers.get()
	reader.counts.countRead(v.conn.Provider(), v.path)
	reader.counts.quorum.Add(1)
	q.readers.put(reader)
	return found, true, err
}
