package sim

import "time"

// direction is the way from one host to another.
type direction struct{ from, to *host }

// partitions tell, for each direction, until when nothing passes.
type partitions map[direction]time.Duration

// lastEnd returns when the last partition ends, or has ended.
func (p partitions) lastEnd() (end time.Duration) {
	for _, until := range p {
		end = max(end, until)
	}
	return end
}

// cut lets nothing pass from one host to another for some time.
func (w *world) cut(from, to *host, d time.Duration) {
	w.disturbances.prolong(d)
	way := direction{from: from, to: to}
	w.partitions[way] = max(w.partitions[way], w.now+d)
}

func (w *world) cutBothWays(a, b *host, d time.Duration) {
	w.cut(a, b, d)
	w.cut(b, a, d)
}

func (w *world) isCut(from, to *host) bool {
	return w.partitions[direction{from: from, to: to}] > w.now
}

// servers returns the hosts of ZooKeeper and of the nodes.
func (w *world) servers() []*host {
	hosts := []*host{w.zooKeeper.host}
	for _, m := range w.machines {
		hosts = append(hosts, m.host)
	}
	return hosts
}

// pipe is one direction of a reliable connection. It loses nothing: what a partition holds up arrives afterwards.
//
// Each message schedules one delivery, after a random delay. But a delivery takes whichever message is the oldest, so
// messages arrive in order.
type pipe struct {
	direction
	inFlight []func()
}

func newPipe(from, to *host) *pipe { return &pipe{direction: direction{from: from, to: to}} }

// send takes a message in the form of what happens when it arrives.
func (p *pipe) send(arrive func()) {
	w := p.from.world
	p.inFlight = append(p.inFlight, arrive)
	w.after(w.delay(w.latency), p.deliver)
}

func (p *pipe) deliver() {
	w := p.from.world
	if blockedFor := w.partitions[p.direction] - w.now; blockedFor > 0 {
		w.after(min(blockedFor, time.Second), p.deliver)
		return
	}
	arrive := takeFirst(&p.inFlight)
	arrive()
}

// takeFirst removes the first element of a queue and returns it. For an empty queue it returns the zero value.
func takeFirst[T any](queue *[]T) (first T) {
	if len(*queue) > 0 {
		first = (*queue)[0]
		*queue = (*queue)[1:]
	}
	return first
}
