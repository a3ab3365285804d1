package gateway

import (
	"strings"

	"github.com/hydradb/hydradb/internal/server/access"
)

type flags int

const (
	forStrangers flags = 1 << iota // may come before AUTH
	neverQueued                    // runs at once in a transaction
)

// keys says which arguments are keys, as COMMAND does.
type keys struct{ first, last, step int }

var noKeys, oneKey, allKeys, keyValuePairs = keys{}, keys{first: 1, last: 1, step: 1}, keys{first: 1, last: -1, step: 1}, keys{first: 1, last: -1, step: 2}

type command struct {
	name  string // a subcommand's is "parent|own"
	arity int    // with the name; if negative, the least
	needs access.Rights
	keys  keys
	flags flags
	run   func(s *session, args [][]byte)

	group       string
	subcommands map[string]*command
}

var commands = map[string]*command{}

func add(group, name string, arity int, needs access.Rights, keys keys, run func(*session, [][]byte)) *command {
	c := &command{name: name, arity: arity, needs: needs, keys: keys, run: run, group: group}
	table := commands
	if parent, own, isSub := strings.Cut(name, "|"); isSub {
		if commands[parent].subcommands == nil {
			commands[parent].subcommands = map[string]*command{}
		}
		table = commands[parent].subcommands
		name = own
	}
	table[name] = c
	return c
}

// The table is filled here because some commands read it.
func init() {
	addStrings()
	addKeys()
	addHashes()
	addOthers()
}

const none, read, write = access.None, access.Read, access.Write

func addStrings() {
	const group = "string"
	add(group, "get", 2, read, oneKey, get)
	add(group, "set", -3, write, oneKey, set)
	add(group, "setnx", 3, write, oneKey, setNX)
	add(group, "setex", 4, write, oneKey, setWithExpiry(inSeconds))
	add(group, "psetex", 4, write, oneKey, setWithExpiry(inMilliseconds))
	add(group, "getset", 3, write, oneKey, getSet)
	add(group, "getex", -2, write, oneKey, getEx)
	add(group, "getdel", 2, write, oneKey, getDel)
	add(group, "mget", -2, read, allKeys, mGet)
	add(group, "mset", -3, write, keyValuePairs, mSet)
	add(group, "append", 3, write, oneKey, appendTo)
	add(group, "strlen", 2, read, oneKey, strLen)
	add(group, "getrange", 4, read, oneKey, getRange)
	add(group, "substr", 4, read, oneKey, getRange)
	add(group, "setrange", 4, write, oneKey, setRange)
	add(group, "incr", 2, write, oneKey, incr(1))
	add(group, "decr", 2, write, oneKey, incr(-1))
	add(group, "incrby", 3, write, oneKey, incr(1))
	add(group, "decrby", 3, write, oneKey, incr(-1))
	add(group, "incrbyfloat", 3, write, oneKey, incrByFloat)
}

func addKeys() {
	const group = "generic"
	add(group, "del", -2, write, allKeys, del)
	add(group, "unlink", -2, write, allKeys, del)
	add(group, "exists", -2, read, allKeys, exists)
	add(group, "touch", -2, read, allKeys, exists)
	add(group, "type", 2, read, oneKey, typeOf)
	add(group, "expire", -3, write, oneKey, expire(inSeconds))
	add(group, "pexpire", -3, write, oneKey, expire(inMilliseconds))
	add(group, "expireat", -3, write, oneKey, expire(atSecond))
	add(group, "pexpireat", -3, write, oneKey, expire(atMillisecond))
	add(group, "ttl", 2, read, oneKey, timeToLive(inSeconds))
	add(group, "pttl", 2, read, oneKey, timeToLive(inMilliseconds))
	add(group, "expiretime", 2, read, oneKey, timeToLive(atSecond))
	add(group, "pexpiretime", 2, read, oneKey, timeToLive(atMillisecond))
	add(group, "persist", 2, write, oneKey, persist)
	add(group, "scan", -2, read, noKeys, scan)
	add(group, "keys", 2, read, noKeys, listKeys)
	add(group, "randomkey", 1, read, noKeys, randomKey)
}

func addHashes() {
	const group = "hash"
	add(group, "hset", -4, write, oneKey, hSet(replyResult))
	add(group, "hmset", -4, write, oneKey, hSet(replyOK))
	add(group, "hsetnx", 4, write, oneKey, hSetNX)
	add(group, "hdel", -3, write, oneKey, hDel)
	add(group, "hincrby", 4, write, oneKey, hIncrBy)
	add(group, "hincrbyfloat", 4, write, oneKey, hIncrByFloat)
	add(group, "hget", 3, read, oneKey, hField(replyValue))
	add(group, "hexists", 3, read, oneKey, hField(replyDone))
	add(group, "hstrlen", 3, read, oneKey, hField(replyLength))
	add(group, "hmget", -3, read, oneKey, onHash(hMGet))
	add(group, "hlen", 2, read, oneKey, onHash(hLen))
	add(group, "hkeys", 2, read, oneKey, onHash(hColumn(0)))
	add(group, "hvals", 2, read, oneKey, onHash(hColumn(1)))
	add(group, "hgetall", 2, read, oneKey, onHash(hGetAll))
	add(group, "hrandfield", -2, read, oneKey, hRandField)
	add(group, "hscan", -3, read, oneKey, hScan)
}

func addOthers() {
	group := "connection"
	add(group, "hello", -1, none, noKeys, hello).flags = forStrangers
	add(group, "auth", -2, none, noKeys, auth).flags = forStrangers
	add(group, "quit", -1, none, noKeys, quit).flags = forStrangers | neverQueued
	add(group, "reset", 1, none, noKeys, reset).flags = forStrangers | neverQueued
	add(group, "ping", -1, none, noKeys, ping)
	add(group, "echo", 2, none, noKeys, echo)
	add(group, "select", 2, none, noKeys, selectKeyspace)
	add(group, "client", -2, none, noKeys, nil)
	add(group, "client|id", 2, none, noKeys, clientID)
	add(group, "client|getname", 2, none, noKeys, clientGetName)
	add(group, "client|setname", 3, none, noKeys, clientSetName)
	add(group, "client|setinfo", 4, none, noKeys, clientSetInfo)
	add(group, "client|info", 2, none, noKeys, clientInfo)
	add(group, "client|list", 2, none, noKeys, clientList)
	add(group, "client|help", 2, none, noKeys, help)

	group = "transactions"
	add(group, "multi", 1, none, noKeys, multi).flags = neverQueued
	add(group, "exec", 1, none, noKeys, exec).flags = neverQueued
	add(group, "discard", 1, none, noKeys, discard).flags = neverQueued
	add(group, "watch", -2, none, allKeys, watch).flags = neverQueued
	add(group, "unwatch", 1, none, noKeys, func(s *session, _ [][]byte) { s.out().ok() })

	group = "server"
	add(group, "dbsize", 1, read, noKeys, dbSize)
	add(group, "flushdb", -1, write, noKeys, flushDB)
	add(group, "flushall", -1, write, noKeys, flushAll)
	add(group, "info", -1, none, noKeys, info)
	add(group, "time", 1, none, noKeys, timeOfDay)
	add(group, "config", -2, none, noKeys, nil)
	add(group, "config|get", -3, none, noKeys, configGet)
	add(group, "config|help", 2, none, noKeys, help)
	add(group, "command", -1, none, noKeys, commandInfo)
	add(group, "command|info", -2, none, noKeys, commandInfo)
	add(group, "command|count", 2, none, noKeys, commandCount)
	add(group, "command|list", 2, none, noKeys, commandList)
	add(group, "command|docs", -2, none, noKeys, commandDocs)
	add(group, "command|getkeys", -3, none, noKeys, commandGetKeys)
	add(group, "command|help", 2, none, noKeys, help)
}
