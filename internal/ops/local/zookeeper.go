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
	"time"

	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/replication"
)

const (
	debianJars           = "/usr/share/java"
	defaultZooKeeperPort = "2181"
	maxServerAnswer      = 4096
)

// A ZooKeeper server's addresses, in the order of its ports.
const (
	clientAddr = iota
	quorumAddr
	electionAddr
)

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
		return "", errors.New("ZooKeeper needs Java, and there is no `java` on the PATH or under JAVA_HOME: " +
			"install it (`apt-get install default-jre-headless`), name a running ZooKeeper with --zk, " +
			"or run a standalone `hydractl node`")
	}
	return java, nil
}

// findZooKeeper looks for the release in ZOOKEEPER_HOME if that is set, and else for the system's package.
func findZooKeeper() (classPath []string, err error) {
	if home := os.Getenv("ZOOKEEPER_HOME"); home != "" {
		return findZooKeeperRelease(home)
	}
	jar := filepath.Join(debianJars, "zookeeper.jar")
	if _, err := os.Stat(jar); err != nil {
		return nil, errors.New("ZooKeeper is not installed: run `apt-get install zookeeper`, " +
			"set ZOOKEEPER_HOME to an unpacked binary release, or name a running one with --zk")
	}
	logging := filepath.Join(debianJars, "slf4j-simple.jar") // it logs nothing without a binding
	return []string{jar, logging}, nil
}

func findZooKeeperRelease(home string) (classPath []string, err error) {
	home, err = filepath.Abs(home)
	if err != nil {
		return nil, err
	}
	lib := filepath.Join(home, "lib")
	if !hasZooKeeperJar(lib) && !hasZooKeeperJar(home) {
		return nil, fmt.Errorf("ZOOKEEPER_HOME is %s, and no zookeeper*.jar is there or in its lib: "+
			"point it at an unpacked binary release, or unset it to use the system's package", home)
	}
	return []string{filepath.Join(lib, "*"), filepath.Join(home, "*"), filepath.Join(home, "conf")}, nil
}

func hasZooKeeperJar(dir string) bool {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "zookeeper") && strings.HasSuffix(entry.Name(), ".jar") {
			return true
		}
	}
	return false
}

// ensemble is the ZooKeeper servers that a cluster runs itself.
type ensemble struct {
	folder  folder
	silence time.Duration
	addrs   [][]string // for each server
}

// standalone reports whether there is only one server, which needs no quorum and no election.
func (e *ensemble) standalone() bool { return len(e.addrs) == 1 }

func (e *ensemble) listensOn(server int) []string {
	if e.standalone() {
		return []string{e.addrs[server][clientAddr]}
	}
	return e.addrs[server]
}

// configure writes a server's configuration into its data folder, and returns its command line.
func (e *ensemble) configure(name string, server int) (command []string, err error) {
	java, err := findJava()
	if err != nil {
		return nil, err
	}
	classPath, err := findZooKeeper()
	if err != nil {
		return nil, err
	}
	configPath := e.folder.path(name, "zoo.cfg")
	folderErr := e.folder.mkdir(name)
	idErr := os.WriteFile(e.folder.path(name, "myid"), fmt.Appendln(nil, server+1), privateFile)
	configErr := os.WriteFile(configPath, []byte(e.config(name, server)), privateFile)
	if err := errors.Join(folderErr, idErr, configErr); err != nil {
		return nil, err
	}
	return []string{
		java,
		"-Xmx256m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData",
		"-Dzookeeper.jmx.log4j.disable=true",
		"-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
		"-Dorg.slf4j.simpleLogger.showDateTime=true",
		"-cp", strings.Join(classPath, ":"),
		"org.apache.zookeeper.server.quorum.QuorumPeerMain", configPath,
	}, nil
}

// config returns a server's zoo.cfg. Its paths are relative to the cluster's folder, whose name might not survive the
// syntax of a properties file.
func (e *ensemble) config(name string, server int) string {
	host, port, _ := net.SplitHostPort(e.addrs[server][clientAddr])
	// The servers replace a frozen leader after this many ticks. That must be soon enough for the primaries of one-copy
	// caches to renew their tenures.
	syncTicks := max(int(4*e.silence/replication.DefaultSilence), 4)
	lines := []string{
		"dataDir=./" + name,
		"clientPortAddress=" + host,
		"clientPort=" + port,
		"admin.enableServer=false",
		"tickTime=500",
		"initLimit=60",
		fmt.Sprint("syncLimit=", syncTicks),
		"minSessionTimeout=1000",
		"maxSessionTimeout=600000",
		"maxClientCnxns=0",
		"preAllocSize=4096",
		"autopurge.purgeInterval=1",
		"4lw.commands.whitelist=srvr,ruok,stat,mntr",
	}
	if !e.standalone() {
		for i, addrs := range e.addrs {
			_, electionPort, _ := net.SplitHostPort(addrs[electionAddr])
			lines = append(lines, fmt.Sprintf("server.%d=%s:%s", i+1, addrs[quorumAddr], electionPort))
		}
	}
	return strings.Join(lines, "\n") + "\n"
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
	answer, _ := io.ReadAll(io.LimitReader(socket, maxServerAnswer))
	_, mode, _ := strings.Cut(string(answer), "Mode: ")
	mode, _, _ = strings.Cut(mode, "\n")
	return mode
}

// zooKeeperListens only connects, since a server that somebody else runs may allow no commands.
func zooKeeperListens(ctx context.Context, addr string) bool {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		addr = net.JoinHostPort(addr, defaultZooKeeperPort)
	}
	dialer := net.Dialer{Timeout: health.ProbeTimeout}
	socket, err := dialer.DialContext(ctx, "tcp", strings.TrimSpace(addr))
	if err != nil {
		return false
	}
	err = socket.Close()
	return err == nil
}
