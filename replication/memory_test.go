package replication

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// memoryRing is an unbounded queue of messages, each after its length. It reuses its memory once it is empty.
type memoryRing struct {
	bytes []byte
	read  int
}

func (r *memoryRing) empty() bool { return r.read == len(r.bytes) }

func (r *memoryRing) put(header, body []byte) {
	r.bytes = binary.LittleEndian.AppendUint32(r.bytes, uint32(len(header)+len(body)))
	r.bytes = append(r.bytes, header...)
	r.bytes = append(r.bytes, body...)
}

func (r *memoryRing) take() []byte {
	if r.empty() {
		r.bytes = r.bytes[:0]
		r.read = 0
		return nil
	}
	start := r.read + 4
	r.read = start + int(binary.LittleEndian.Uint32(r.bytes[r.read:]))
	return r.bytes[start:r.read]
}

// memoryLink is one end of a link on which every message lands at once.
type memoryLink struct {
	other   *memoryLink
	control memoryRing
	log     memoryRing
	sent    uint64
}

func (l *memoryLink) SendControl(message []byte) { l.other.control.put(nil, message) }

func (l *memoryLink) SendLog(header, body []byte) uint64 {
	l.other.log.put(header, body)
	l.sent++
	return l.sent
}

func (l *memoryLink) Flush() bool            { return false }
func (l *memoryLink) Full() bool             { return false }
func (l *memoryLink) Landed() uint64         { return l.sent }
func (l *memoryLink) ReceiveControl() []byte { return l.control.take() }
func (l *memoryLink) ReceiveLog() []byte     { return l.log.take() }
func (l *memoryLink) Revoke()                {}
func (l *memoryLink) Close()                 {}
func (l *memoryLink) Err() error             { return nil }

// memoryShard is a primary and two secondaries without disks. It is also their host.
type memoryShard struct {
	now     clock.Instant
	view    *cluster.View
	members []cluster.Member
	primary *Copy
	copies  map[string]*Copy
	dialed  []func()
	ends    []secondaryEnd
}

type secondaryEnd struct {
	copy *Copy
	link *memoryLink
	next clock.Instant
}

func newMemoryShard(t testing.TB) *memoryShard {
	m := &memoryShard{now: clock.Instant(time.Hour), copies: map[string]*Copy{}}
	shard := cluster.Shard{ID: cluster.ShardID{Keyspace: 1}, Epoch: 1, Primary: "a", Copies: []string{"a", "b", "c"}}
	for _, node := range shard.Copies {
		m.members = append(m.members, cluster.Member{Node: node, Incarnation: 1})
	}
	shard.InSync = m.members
	view := &cluster.View{Shards: []cluster.Shard{shard}}
	require.NoError(t, view.Catalog.Add(cluster.Keyspace{Name: "k", Durability: cluster.None}.WithDefaults(3, 1)))
	for _, self := range m.members {
		c := New(Options{Self: self, Silence: DefaultSilence, Host: m, State: nothing{}})
		c.Configure(m.now, view, shard.ID)
		m.copies[self.Node] = c
	}
	m.view = view
	m.primary = m.copies["a"]

	m.step()
	for _, finishDial := range m.dialed {
		finishDial()
	}
	for range 10 {
		m.step()
	}
	require.Positive(t, m.primary.Lease(m.now))
	return m
}

func (m *memoryShard) Store(*record.Batch) {}

func (m *memoryShard) Dial(peer Peer, epoch uint32) {
	m.dialed = append(m.dialed, func() {
		ours := &memoryLink{}
		theirs := &memoryLink{other: ours}
		ours.other = theirs
		secondary := m.copies[peer.Node]
		secondary.Accept(m.now, m.members[0], epoch, theirs)
		m.primary.Dialed(m.now, peer, epoch, ours)
		m.ends = append(m.ends, secondaryEnd{copy: secondary, link: theirs})
	})
}

// step runs the primary. As on a node, a secondary is woken by a heartbeat or by its timer, and not by records.
func (m *memoryShard) step() {
	m.now = m.now.Add(time.Microsecond)
	m.primary.Step(m.now)
	for i := range m.ends {
		end := &m.ends[i]
		if m.now >= end.next || !end.link.control.empty() {
			end.next = end.copy.Step(m.now)
		}
	}
}
