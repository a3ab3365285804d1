package gateway_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

var seeds = flag.Uint64("seeds", 20, "of the differential test")

func start(t *testing.T, change func(*node.Config)) *node.Node {
	config := nodetest.Config(t)
	config.RESP, config.Initial[0].Durability = "127.0.0.1:0", cluster.None
	change(&config)
	return nodetest.Start(t, config)
}

func plain(*node.Config) {}

// In a form, each lower-case word is drawn from the list of its name, and each group in brackets comes
// zero to three times. Times are past or far ahead, so that no key expires between the two servers.
var forms = []string{
	"GET key", "SET key value", "SET key value", "SET key int", "SET key float", "SET key value [setoption]",
	"SETNX key value", "SET key value setflag EX seconds [setflag]", "SET key value PX milliseconds [setoption]",
	"SET key int EXAT second", "SET key value PXAT millisecond GET",
	"SETEX key seconds value", "PSETEX key milliseconds value", "GETSET key value", "GETDEL key",
	"GETEX key [setoption]", "GETEX key EX seconds", "GETEX key PXAT millisecond", "GETEX key PERSIST",
	"MGET key [key]", "MSET key value [key value]", "APPEND key value", "STRLEN key",
	"GETRANGE key offset offset", "SUBSTR key offset int", "SETRANGE key offset value",

	"INCR key", "DECR key", "INCRBY key int", "DECRBY key int", "INCRBYFLOAT key float", "INCRBYFLOAT key int",

	"DEL key [key]", "UNLINK key", "EXISTS key [key]", "TOUCH key [key]", "TYPE key",
	"EXPIRE key seconds [nxxx]", "PEXPIRE key milliseconds [nxxx]",
	"EXPIREAT key second [condition]", "PEXPIREAT key millisecond [condition]",
	"TTL key", "PTTL key", "EXPIRETIME key", "PEXPIRETIME key", "PERSIST key",
	"KEYS pattern", "SCAN 0 COUNT 100000 [scanoption]", "SCAN bad", "DBSIZE",

	"HSET key field value [field value]", "HSET key field int", "HMSET key field float", "HSETNX key field value",
	"HGET key field", "HMGET key field [field]", "HDEL key field [field]", "HEXISTS key field",
	"HLEN key", "HKEYS key", "HVALS key", "HGETALL key", "HSTRLEN key field",
	"HINCRBY key field int", "HINCRBYFLOAT key field float",
	"HSCAN key 0 [scanoption]", "HRANDFIELD key many [withvalues]",

	"PING [value]", "ECHO value", "SELECT db", "MULTI", "EXEC", "EXEC", "DISCARD", "UNWATCH", "rare", "NOSUCH [value]",
}

var words = map[string][]string{
	"key":   {"a", "b", "c", "d", "", "a b", "k[1]", "\x00\xff\r\n", "*", "ab"},
	"field": {"f", "g", "", "h\n", "12"},
	"value": {
		"", "x", "hello", "10", "-3", "1.5", "a\r\nb\x00", " 1",
		strings.Repeat("long ", 50), strings.Repeat("large", 9000),
	},
	"int": {
		"0", "1", "-1", "7", "-20", "9223372036854775807", "-9223372036854775808", "9223372036854775808",
		"+1", "01", "-0", "1.0", "x", "",
	},
	"float": {
		"0.1", "-0.1", "3.0e3", "1e-20", "1e30", ".5", "5.", "0x1.8p1", "0x10", "+2",
		"inf", "-Infinity", "nan", "1e5000", "1e-5000", "1e4932",
		"1_0", "1 ", "1e", "0e99999999999999999999", "123456789.123456789", "0b1", "017",
	},
	"offset":       {"0", "1", "2", "5", "-1", "-2", "-100", "40000", "16777216", "x"},
	"seconds":      {"100000", "5000000", "0", "-5", "9223372036854775807", "9223372036854775", "x"},
	"milliseconds": {"200000000", "0", "-9223372036854775808", "9223372036854775807", "1.5"},
	"second":       {"4102444800", "4202444800", "0", "-1", "9223372036854775807"},
	"millisecond":  {"4102444800000", "4102444800500", "4302444800499", "0"},
	"setflag":      {"NX", "xx", "Get"},
	"setoption":    {"NX", "XX", "GET", "KEEPTTL", "PERSIST", "EX", "EX|100000", "PX|200000000", "what"},
	"nxxx":         {"NX", "xx", "what"},
	"condition":    {"NX", "XX", "gt", "LT"},
	"pattern": {
		"*", "a*", "?", "*b", "[a-c]", "[^a]*", "k\\[1]", "k[[]1*", "**",
		"[", "[b-a", "a\\", "[]", "[^]", "*[\\]]", "\\*", "", "[a-]",
	},
	"scanoption": {
		"MATCH|*", "match|?", "MATCH|[af]*", "TYPE|hash", "TYPE|STRING", "TYPE|list", "COUNT|0", "COUNT|x", "MATCH",
	},
	"bad":        {"x", "1.5", " 1", "99999999999999999999"},
	"many":       {"0", "100", "x", "-9223372036854775808", "9223372036854775807"},
	"withvalues": {"WITHVALUES", "what"},
	"db":         {"0", "1", "0", "2", "-1", "x", "99999999999"},
	"rare": {
		"FLUSHDB", "FLUSHALL|ASYNC", "FLUSHDB|what", "RESET",
		"AUTH|x", "AUTH|default|x", "AUTH|who|x", "AUTH|a|b|c", "HELLO|4", "HELLO|x", "HELLO|2|what",
		"CLIENT|SETNAME|me", "CLIENT|SETNAME|a b", "CLIENT|GETNAME", "CLIENT|what", "CLIENT", "CLIENT|ID|1",
		"CONFIG|GET", "CONFIG|GET|proto-max-*", "CONFIG|GET|nothing",
		"COMMAND|GETKEYS|MSET|a|b|c|d", "COMMAND|GETKEYS|PING|x", "COMMAND|GETKEYS|what|x", "COMMAND|INFO|what",
		"INFO|what",
	},
}

func draw(random *rand.Rand) (args []string) {
	pick := func(list []string) string { return list[random.IntN(len(list))] }
	expand := func(part string) {
		for word := range strings.FieldsSeq(part) {
			if list := words[word]; list != nil {
				word = pick(list)
			}
			args = append(args, strings.Split(word, "|")...)
		}
	}
	form := pick(forms)
	fixed, repeated, _ := strings.Cut(strings.TrimSuffix(form, "]"), "[")
	expand(fixed)
	for range random.IntN(4) {
		expand(repeated)
	}
	if random.IntN(40) == 0 && len(args) > 1 && args[0] != "HRANDFIELD" && args[0] != "SCAN" && form != "rare" {
		args = args[:len(args)-1]
	} else if random.IntN(80) == 0 && form != "rare" {
		args = append(args, "extra")
	}
	return args
}

// steady leaves out what may differ: the order of keys, and the clock.
func steady(args []string, reply string) string {
	switch n, err := strconv.ParseInt(strings.TrimPrefix(reply, ":"), 10, 64); {
	case args[0] == "KEYS" || args[0] == "SCAN":
		return strings.Join(slices.Sorted(slices.Values(strings.Split(reply, " "))), " ")
	case err != nil || n < 0:
	case strings.HasSuffix(args[0], "TTL"):
		return fmt.Sprintf("about %.1e", float64(n))
	case args[0] == "EXPIRETIME" && n < 4e9, args[0] == "PEXPIRETIME" && n < 4e12:
		return "by the clock"
	}
	return reply
}

func varies(args []string) bool {
	return slices.Contains([]string{"KEYS", "SCAN", "TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME"}, args[0])
}

func TestRandomCommandsGetRedissReplies(t *testing.T) {
	addrs := []string{
		testkit.StartRedis(t, "--databases", "2", "--proto-max-bulk-len", "16mb",
			"--hash-max-listpack-value", "1000000"),
		start(t, plain).RESPAddr(),
	}
	for seed := range *seeds {
		random := rand.New(rand.NewPCG(seed, 0))
		conns := []*testkit.RESP{testkit.DialRESP(t, addrs[0]), testkit.DialRESP(t, addrs[1])}
		for _, c := range conns {
			require.Equal(t, "+OK", c.Do("FLUSHALL"))
			c.Do("HELLO", fmt.Sprint(2+seed%2))
		}
		var story []string
		for queueing := false; len(story) < 2000; {
			var pipeline [][]string
			for range 1 << random.IntN(8) {
				args := draw(random)
				if queueing && varies(args) {
					continue
				}
				ends := len(args) == 1 && (args[0] == "EXEC" || args[0] == "DISCARD")
				queueing = args[0] == "MULTI" || (queueing && !ends)
				pipeline = append(pipeline, args)
			}
			var sent strings.Builder
			for _, args := range pipeline {
				sent.WriteString(testkit.Command(args...))
			}
			for _, c := range conns {
				c.Send(sent.String())
			}
			for _, args := range pipeline {
				story = append(story, fmt.Sprintf("%.40q", args))
				if want, got := steady(args, conns[0].Reply()), steady(args, conns[1].Reply()); want != got {
					latest := strings.Join(story[max(len(story)-12, 0):], "\n")
					t.Fatalf("seed %d:\n%s\nRedis: %.600q\nhere:  %.600q", seed, latest, want, got)
				}
			}
		}
	}
}

func TestRawBytesGetRedissReplies(t *testing.T) {
	addrs := []string{testkit.StartRedis(t, "--proto-max-bulk-len", "16mb"), start(t, plain).RESPAddr()}
	for _, sent := range []string{
		"PING\r\n", "\r\n\r\n  ping  hi\n", "*0\r\n*-1\r\n",
		`ECHO "a\x41\n\q\" b"` + "\r\n", `ECHO 'it\'s \n'` + "\n", `ECHO a"b c"` + "\n", "ECHO \"\"\n",
		`ECHO "open` + "\n", `ECHO "a"b` + "\n",
		"*x\r\n", "*1\r\n+PING\r\n", "*1\r\n$-1\r\n", "*1\r\n$2147483648\r\n", "*1\r\n$16777217\r\n",
		"*1\r\n$x\r\n", "*3000000000\r\n",
		"QUIT\r\n", "POST / HTTP/1.1\r\n", "GET / HTTP/1.1\r\nHost: here\r\n\r\nSET a b\r\n",
		"LPUSHY " + strings.Repeat("a ", 100) + "\n",
	} {
		var replies [2][]string
		for i, addr := range addrs {
			c := testkit.DialRESP(t, addr)
			c.Send(sent + "ECHO end\r\n")
			for reply := ""; reply != "closed" && reply != "$3 end"; replies[i] = append(replies[i], reply) {
				reply = c.Reply()
			}
		}
		if strings.Contains(sent, "HTTP") { // Redis drops the replies that were due
			replies[1] = replies[1][len(replies[1])-1:]
		}
		require.Equal(t, replies[0], replies[1], "%q", sent)
	}
}
