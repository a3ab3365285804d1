package drill

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/ops/local"
)

// The addresses exist only inside the sandbox. The drill and ZooKeeper, with SWAT, are on the bridge itself.
const (
	clientsIP   = "198.18.0.1"
	zooKeeperIP = "198.18.0.2"
	nodeIPs     = "198.18.0.%d"

	clients   = "clients"
	zooKeeper = "ZooKeeper"

	nobody       = "02:00:00:00:00:00"
	probeTimeout = 100 * time.Millisecond
)

// network is a bridge with a namespace for each node, named as the node.
type network struct {
	hosts []local.NodeHost
	ips   map[string]string
}

// commands runs command lines, none of whose words holds a space.
func commands(ctx context.Context, format string, args ...any) error {
	for line := range strings.Lines(fmt.Sprintf(format, args...)) {
		if _, err := run(ctx, strings.Fields(line)...); err != nil {
			return err
		}
	}
	return nil
}

func newNetwork(ctx context.Context, nodes int) (*network, error) {
	if !InSandbox() {
		return nil, errors.New("a network is built only inside the drill's sandbox")
	}
	n := &network{ips: map[string]string{clients: clientsIP, zooKeeper: zooKeeperIP}}
	err := commands(ctx, `ip link add name switch type bridge
		ip address add %s/24 dev switch
		ip address add %s/24 dev switch
		ip link set switch up`, clientsIP, zooKeeperIP)
	for i := 1; i <= nodes && err == nil; i++ {
		name := fmt.Sprint("node", i)
		ip := fmt.Sprintf(nodeIPs, 10+i)
		n.ips[name], n.hosts = ip, append(n.hosts, local.NodeHost{IP: ip, Enter: enter(name)})
		err = commands(ctx, `ip netns add %[1]s
			ip link add name %[1]s type veth peer name eth0 netns %[1]s
			ip link set %[1]s master switch up
			ip -n %[1]s address add %[2]s/24 dev eth0
			ip -n %[1]s link set eth0 up
			ip -n %[1]s link set lo up`, name, ip)
	}
	return n, err
}

func enter(node string) []string { return []string{"nsenter", "--net=/run/netns/" + node} }

func (n *network) close(ctx context.Context) (err error) {
	for i := range n.hosts {
		err = errors.Join(err, commands(ctx, "ip link delete node%[1]d\nip netns delete node%[1]d", i+1))
	}
	return errors.Join(err, commands(ctx, "ip link delete switch"))
}

func onBridge(name string) bool { return name == clients || name == zooKeeper }

// drop makes a node's packets to another party vanish, with no error for the sender, by sending them to a
// hardware address that nobody has.
func (n *network) drop(ctx context.Context, node, to string) error {
	return commands(ctx, "ip -n %s neighbour replace %s lladdr %s dev eth0 nud permanent", node, n.ips[to], nobody)
}

func (n *network) restore(ctx context.Context, node, to string) error {
	return commands(ctx, "ip -n %s neighbour delete %s dev eth0", node, n.ips[to])
}

// listen opens a datagram socket in a party's namespace, where it stays.
func (n *network) listen(party string) (socket net.PacketConn, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		if !onBridge(party) {
			runtime.LockOSThread() // for good, so that the thread ends with this goroutine
			var namespace *os.File
			namespace, err = os.Open("/run/netns/" + party)
			if err != nil {
				return
			}
			err = errors.Join(unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET), namespace.Close())
			if err != nil {
				return
			}
		}
		socket, err = net.ListenPacket("udp", net.JoinHostPort(n.ips[party], "0"))
	}()
	<-done
	return socket, err
}

// passes reports whether a datagram gets from one party to another.
func (n *network) passes(from, to string) (bool, error) {
	sender, err := n.listen(from)
	if err != nil {
		return false, err
	}
	defer func() { _ = sender.Close() }()
	receiver, err := n.listen(to)
	if err != nil {
		return false, err
	}
	defer func() { _ = receiver.Close() }()
	if _, err := sender.WriteTo([]byte{1}, receiver.LocalAddr()); err != nil {
		return false, err
	}
	_ = receiver.SetReadDeadline(time.Now().Add(probeTimeout))
	_, _, err = receiver.ReadFrom(make([]byte, 1))
	return err == nil, nil
}

// cut is one direction of a partition.
type cut struct{ node, to string }

// partition drops packets while during runs, and checks that they pass before and do not meanwhile.
func (t *trial) partition(cuts []cut, during func()) {
	n := t.scratch().network
	for _, c := range cuts {
		t.until(fmt.Sprintf("%s reaches %s", c.node, c.to), func() bool {
			passes, _ := n.passes(c.node, c.to)
			return passes
		})
	}
	each := func(change func(ctx context.Context, node, to string) error) func() error {
		return func() (err error) {
			for _, c := range cuts {
				err = errors.Join(err, change(t.ctx, c.node, c.to))
			}
			return err
		}
	}
	// Whichever nodes are cut off from each other, the primary may be left with too few copies for a moment.
	t.excuses.refuseWrites(len(t.load.gateways))
	t.step(fmt.Sprint("drop packets ", cuts), each(n.drop))
	for _, c := range cuts {
		passes, err := n.passes(c.node, c.to)
		t.expect(!passes && err == nil, "traffic from %s to %s has not stopped (%v)", c.node, c.to, err)
	}
	during()
	t.step("end the partition", each(n.restore))
}

func (c cut) String() string { return c.node + "→" + c.to }

// throttle slows what goes to a node, until the end of the trial.
func (t *trial) throttle(node string, megabits int) {
	t.step(fmt.Sprintf("slow the link to %s to %d Mbit/s", node, megabits), func() error {
		t.cleanUps = append(t.cleanUps, func() { _ = commands(t.ctx, "tc qdisc delete dev %s root", node) })
		return commands(t.ctx, "tc qdisc add dev %s root tbf rate %dmbit burst 256kb latency 200ms", node, megabits)
	})
}
