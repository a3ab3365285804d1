//go:build !rdma

package integration

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func output(t *testing.T, stdin string, command ...string) string {
	t.Helper()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%v (`make test` installs the clients): %s", command, out)
	return string(out)
}

func TestRedisClientsOnACluster(t *testing.T) {
	s, ctx := newShell(t), testkit.Context(t)
	s.up("--silence", "10s")
	nodes := s.status().Nodes
	host, port, _ := net.SplitHostPort(nodes[0].RESP)

	t.Run("redis-cli", func(t *testing.T) {
		cli := func(stdin string, args ...string) string {
			return output(t, stdin, append([]string{"redis-cli", "-h", host, "-p", port}, args...)...)
		}
		require.Equal(t, "OK\nhello\n", cli("set greeting hello\nget greeting\n", "-3"))
		require.Equal(t, "hello", s.run("get", "greeting"))
		require.Contains(t, cli(strings.Repeat(testkit.Command("INCR", "n"), 5000), "--pipe"),
			"errors: 0, replies: 5000")
		require.Equal(t, "greeting\n", cli("", "--scan", "--pattern", "g*"))
		require.Contains(t, cli("", "--bigkeys"), "2 strings with 9 bytes")
	})
	t.Run("redis-benchmark", func(t *testing.T) {
		for _, depth := range []string{"1", "16"} {
			out := output(t, "", "redis-benchmark", "-h", host, "-p", port, "-q", "-n", "2000", "-r", "100",
				"-P", depth, "-t", "ping,set,get,incr,hset,mset")
			require.Equal(t, 7, strings.Count(out, "requests per second"), out)
			require.NotContains(t, out, "WARN")
		}
	})
	t.Run("redis-py", func(t *testing.T) {
		require.Equal(t, "ok\n", output(t, "", "../bin/clients/python/bin/python", "clients/check.py", host, port))
	})
	t.Run("Jedis", func(t *testing.T) {
		require.Regexp(t, "ok\n$", output(t, "", "java", "-cp", "../bin/clients/java/*", "clients/Check.java", host,
			port))
	})
	t.Run("go-redis sees a failover as a pause", func(t *testing.T) {
		r := redis.NewClient(&redis.Options{Addr: nodes[0].RESP, MaxRetries: -1, ReadTimeout: testkit.Patience})
		defer func() { require.NoError(t, r.Close()) }()
		require.EqualValues(t, 2, r.Command(ctx).Val()["get"].Arity)
		var stop atomic.Bool
		var rounds [6]atomic.Int64
		var writers sync.WaitGroup
		for i := range rounds {
			writers.Go(func() {
				for round := int64(1); !stop.Load(); round++ {
					p, key := r.Pipeline(), fmt.Sprint("failover", i)
					sum, old, float := p.Incr(ctx, key), p.GetSet(ctx, key+"s", round), p.IncrByFloat(ctx, key+"f", 0.5)
					p.Expire(ctx, key, time.Hour)
					p.Del(ctx, key+"log") // which finds nothing in every other round
					for _, letter := range strings.Split("abcd", "") {
						p.Append(ctx, key+"log", letter)
					}
					log := p.Get(ctx, key+"log")
					if round%2 == 0 {
						p.Del(ctx, key+"log")
					}
					_, _ = p.Exec(ctx)
					if !assert.Equal(t, round, sum.Val(), sum.Err()) ||
						!assert.Equal(t, float64(round)/2, float.Val(), float.Err()) ||
						!assert.Equal(t, "abcd", log.Val(), log.Err()) ||
						(round > 1 && !assert.Equal(t, fmt.Sprint(round-1), old.Val(), old.Err())) {
						return
					}
					rounds[i].Store(round)
				}
			})
		}
		defer writers.Wait()
		defer stop.Store(true)
		goOn := func() {
			for i := range rounds {
				from := rounds[i].Load()
				testkit.Until(t, "a writer goes on", func() bool { return rounds[i].Load() > from+20 || t.Failed() })
			}
		}
		goOn()
		s.kill(nodes[1].PID)
		goOn()
	})
}

func residentKiB(t *testing.T, pid int) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	require.NoError(t, err)
	_, rest, _ := strings.Cut(string(status), "VmRSS:")
	size, err := strconv.Atoi(strings.Fields(rest)[0])
	require.NoError(t, err)
	return size
}

func TestIdleConnectionsCostLittleAndLockNobodyOut(t *testing.T) {
	const idle, kiBEach = 10_000, 24
	s, addrs := newShell(t), []string{testkit.FreeAddr(t), testkit.FreeAddr(t), testkit.FreeAddr(t)}
	s.standalone(addrs[0], "--resp", addrs[1], "--admin", addrs[2])
	pid := s.status().Nodes[0].PID
	for _, addr := range addrs {
		t.Run("", func(t *testing.T) {
			before := residentKiB(t, pid)
			for range idle {
				testkit.DialRESP(t, addr)
			}
			s.run("set", "key", addr)
			require.Contains(t, testkit.DialRESP(t, addrs[1]).Do("GET", "key"), addr)
			browser := testkit.DialRESP(t, addrs[2])
			browser.Send("GET /healthz HTTP/1.0\r\n\r\n")
			require.Equal(t, "HTTP/1.0 200 OK", browser.Reply())
			grown := residentKiB(t, pid) - before
			t.Logf("%d KiB more", grown)
			require.Less(t, grown, idle*kiBEach)
		})
	}
}
