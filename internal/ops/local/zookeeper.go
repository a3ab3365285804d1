package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/replication"
)

const debianJars = "/usr/share/java"

// CheckZooKeeper returns an error unless this host can run a ZooKeeper.
func CheckZooKeeper() error {
	_, noJava := findJava()
	_, noZooKeeper := findZooKeeper()
	return errors.Join(noJava, noZooKeeper)
}

func findJava() (string, error) {
	if home := os.Getenv("JAVA_HOME"); home != "" {
		if java, err := exec.LookPath(filepath.Join(home, "bin", "java")); err == nil {
			return java, nil
		}
	}
	java, err := exec.LookPath("java")
	if err != nil {
		return "", errors.New("ZooKeeper needs Java, and there is no `java` on the PATH or under JAVA_HOME: install it " +
			"(`apt-get install default-jre-headless`), name a running ZooKeeper with --zk, or run a standalone `hydractl node`")
	}
	return java, nil
}

func findZooKeeper() (classPath []string, err error) {
	if home := os.Getenv("ZOOKEEPER_HOME"); home != "" {
		home, err = filepath.Abs(home)
		if err != nil {
			return nil, err
		}
		for _, dir := range []string{filepath.Join(home, "lib"), home} {
			entries, _ := os.ReadDir(dir)
			for _, entry := range entries {
				if name := entry.Name(); strings.HasPrefix(name, "zookeeper") && strings.HasSuffix(name, ".jar") {
					return []string{filepath.Join(home, "lib", "*"), filepath.Join(home, "*"), filepath.Join(home, "conf")}, nil
				}
			}
		}
		return nil, fmt.Errorf("ZOOKEEPER_HOME is %s, and no zookeeper*.jar is there or in its lib: "+
			"point it at an unpacked binary release, or unset it to use the system's package", home)
	}
	jar := filepath.Join(debianJars, "zookeeper.jar")
	if _, err := os.Stat(jar); err != nil {
		return nil, errors.New("ZooKeeper is not installed: run `apt-get install zookeeper`, set ZOOKEEPER_HOME to an " +
			"unpacked binary release, or name a running one with --zk")
	}
	return []string{jar, filepath.Join(debianJars, "slf4j-simple.jar")}, nil // it logs nothing without a binding
}

func (c *Cluster) zooKeepers() (servers []*process) {
	if c.External != "" {
		return nil
	}
	for i := range c.ZooKeepers {
		p := &process{cluster: c, name: fmt.Sprintf("zookeeper%d", i+1), addrs: []string{c.addr(3 * i)}}
		if c.ZooKeepers > 1 {
			p.addrs = append(p.addrs, c.addr(3*i+1), c.addr(3*i+2))
		}
		p.command = func() ([]string, error) { return c.zooKeeperCommand(p, i+1) }
		servers = append(servers, p)
	}
	return servers
}

// ZooKeeperHosts returns what the cluster's processes get as --zk.
func (c *Cluster) ZooKeeperHosts() string {
	if c.External != "" {
		return c.External
	}
	return strings.Join(mainAddrs(c.zooKeepers()), ",")
}

// zooKeeperCommand also writes the server's configuration. Its paths are relative to the cluster's folder,
// whose name might not survive the syntax of a properties file.
func (c *Cluster) zooKeeperCommand(p *process, id int) ([]string, error) {
	java, err := findJava()
	if err != nil {
		return nil, err
	}
	classPath, err := findZooKeeper()
	if err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(p.addrs[0])
	// The servers replace a frozen leader after so many ticks: soon enough for the tenures of caches to be renewed.
	syncTicks := max(int(4*c.Silence/replication.DefaultSilence), 4)
	config := []string{
		"dataDir=./" + p.name, "clientPortAddress=" + host, "clientPort=" + port, "admin.enableServer=false",
		"tickTime=500", "initLimit=60", fmt.Sprint("syncLimit=", syncTicks),
		"minSessionTimeout=1000", "maxSessionTimeout=600000",
		"maxClientCnxns=0", "preAllocSize=4096", "autopurge.purgeInterval=1", "4lw.commands.whitelist=srvr,ruok,stat,mntr",
	}
	for i := 0; c.ZooKeepers > 1 && i < c.ZooKeepers; i++ {
		config = append(config, fmt.Sprintf("server.%d=%s:%d", i+1, c.addr(3*i+1), c.BasePort+3*i+2))
	}
	err = os.MkdirAll(c.path(p.name), 0o700)
	err = errors.Join(err, os.WriteFile(c.path(p.name, "myid"), fmt.Appendln(nil, id), 0o600),
		os.WriteFile(c.path(p.name, "zoo.cfg"), []byte(strings.Join(config, "\n")+"\n"), 0o600))
	return []string{
		java, "-Xmx256m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData",
		"-Dzookeeper.jmx.log4j.disable=true", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
		"-Dorg.slf4j.simpleLogger.showDateTime=true", "-cp", strings.Join(classPath, ":"),
		"org.apache.zookeeper.server.quorum.QuorumPeerMain", c.path(p.name, "zoo.cfg"),
	}, err
}

// ZooKeeperMode returns "leader", "follower" or "standalone" for a server that takes clients, and else "".
func ZooKeeperMode(ctx context.Context, addr string) string {
	ctx, cancel := context.WithTimeout(ctx, health.ProbeTimeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return ""
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	_, _ = io.WriteString(socket, "srvr")
	answer, _ := io.ReadAll(io.LimitReader(socket, 4096))
	_, mode, _ := strings.Cut(string(answer), "Mode: ")
	mode, _, _ = strings.Cut(mode, "\n")
	return mode
}

// zooKeeperListens is all that can be asked of somebody else's server, which may allow no commands.
func zooKeeperListens(ctx context.Context, addr string) bool {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		addr = net.JoinHostPort(addr, "2181")
	}
	socket, err := (&net.Dialer{Timeout: health.ProbeTimeout}).DialContext(ctx, "tcp", strings.TrimSpace(addr))
	return err == nil && socket.Close() == nil
}
