package drill

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"os/exec"
	"slices"
	"strings"
	"syscall"

	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/health"
)

// servicePorts are those of docker-compose.yml, where processes are named after their services.
var servicePorts = map[string]string{
	"node1": "7420", "node2": "7423", "node3": "7426", "swat1": "", "swat2": "",
	"zookeeper1": "2181", "zookeeper2": "2182", "zookeeper3": "2183",
}

// compose is a running project of docker-compose.yml.
type compose struct {
	ids        []string
	containers map[string]container // by service, as last inspected
}

type container struct {
	ID              string
	Config          struct{ Labels map[string]string }
	State           struct{ Running, Paused bool }
	NetworkSettings struct {
		Networks map[string]struct{ IPAddress string }
	}
}

func run(ctx context.Context, args ...string) (string, error) {
	output, err := exec.CommandContext(ctx, args[0], args[1:]...).Output()
	if failed, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%w: %s", err, strings.TrimSpace(string(failed.Stderr)))
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", strings.Join(args, " "), err)
	}
	return string(output), nil
}

func openCompose(ctx context.Context, project string) (*compose, error) {
	ids, err := run(ctx, "docker", "ps", "--all", "--quiet", "--filter", "label=com.docker.compose.project="+project)
	c := &compose{ids: strings.Fields(ids)}
	if err == nil && len(c.ids) > 0 {
		err = c.inspect(ctx)
	}
	if err != nil {
		return nil, err
	}
	if len(c.containers) != len(servicePorts) {
		return nil, fmt.Errorf("the docker-compose project %q lacks the services of docker-compose.yml: bring it up first, or run `make drill`", project)
	}
	return c, c.heal(ctx)
}

// inspect is slow, and so runs only after a change.
func (c *compose) inspect(ctx context.Context) error {
	output, err := run(ctx, append([]string{"docker", "inspect"}, c.ids...)...)
	var all []container
	if err == nil {
		err = json.Unmarshal([]byte(output), &all)
	}
	c.containers = map[string]container{}
	for _, found := range all {
		service := found.Config.Labels["com.docker.compose.service"]
		if _, ours := servicePorts[service]; ours {
			c.containers[service] = found
		}
	}
	return err
}

// awake returns the services with a prefix that run and are not paused, with their addresses.
func (c *compose) awake(prefix string) map[string]string {
	addrs := map[string]string{}
	for service, container := range c.containers {
		if !strings.HasPrefix(service, prefix) || !container.State.Running || container.State.Paused {
			continue
		}
		host := "127.0.0.1" // with host networking
		for _, network := range container.NetworkSettings.Networks {
			if network.IPAddress != "" {
				host = network.IPAddress
			}
		}
		addrs[service] = net.JoinHostPort(host, servicePorts[service])
	}
	return addrs
}

func (c *compose) addrs(context.Context) []string { return slices.Sorted(maps.Values(c.awake("node"))) }

func (c *compose) status(ctx context.Context) *health.Status {
	status := control.At(c.addrs(ctx)...).Probe(ctx).Status()
	for _, service := range []string{"zookeeper1", "zookeeper2", "zookeeper3"} {
		server := health.ZooKeeperStatus{Name: service, Addr: c.awake(service)[service]}
		if server.Addr != "" {
			server.SetMode(local.ZooKeeperMode(ctx, server.Addr))
		}
		status.ZooKeeper = append(status.ZooKeeper, server)
	}
	status.Judge(false)
	status.Healthy = status.Healthy && len(status.Nodes) == 3 && len(status.Swat) == 2 && len(status.Shards) > 0
	return status
}

func (c *compose) docker(ctx context.Context, service string, command ...string) error {
	_, err := run(ctx, slices.Concat([]string{"docker"}, command, []string{c.containers[service].ID})...)
	return errors.Join(err, c.inspect(ctx))
}

func (c *compose) signal(ctx context.Context, name string, signal syscall.Signal) error {
	return c.docker(ctx, name, map[syscall.Signal]string{
		syscall.SIGKILL: "kill", syscall.SIGTERM: "stop", syscall.SIGSTOP: "pause", syscall.SIGCONT: "unpause",
	}[signal])
}

func (c *compose) start(ctx context.Context, name string) error { return c.docker(ctx, name, "start") }

func (c *compose) heal(ctx context.Context) error {
	if err := c.revive(ctx); err != nil {
		return err
	}
	var status *health.Status
	if err := control.Poll(ctx, func() (bool, error) {
		status = c.status(ctx)
		return status.Healthy, nil
	}); err != nil {
		return fmt.Errorf("%w: %s", err, strings.Join(status.Problems, "; "))
	}
	return nil
}

func (c *compose) revive(ctx context.Context) (err error) {
	for _, service := range slices.Sorted(maps.Keys(c.containers)) {
		if state := c.containers[service].State; state.Paused {
			err = errors.Join(err, c.signal(ctx, service, syscall.SIGCONT))
		} else if !state.Running {
			err = errors.Join(err, c.start(ctx, service))
		}
	}
	return err
}

func (c *compose) close(ctx context.Context, _ bool) (string, error) { return "", c.revive(ctx) }
