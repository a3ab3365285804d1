package gateway

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/server/access"
)

// command is a row of the table in commands.go.
type command struct {
	// name is in lower case. That of a subcommand is "parent|own", and its row comes after its parent's.
	name string
	// arity counts the arguments, with the name of the command and of the subcommand.
	arity arity
	// needs is what the client must be allowed in the selected keyspace. A command that needs nothing cannot use it.
	needs access.Rights
	// keys is only for COMMAND, which tells clients where the keys are.
	keys keyPositions
	// beforeAuth lets the command run for a client that has yet to authenticate.
	beforeAuth bool
	// neverQueued makes the command run at once, even between MULTI and EXEC.
	neverQueued bool
	// run is nil for a command that only has subcommands.
	run commandFunc

	// These are filled in by register.
	group       string
	subcommands commandIndex
}

// A commandFunc runs a command whose arity and rights have been checked. args[0] is the command's name.
//
// It brings about exactly one reply, in one of three ways: it adds a request to s.batch, it writes to s.out(), or it
// returns an error. The arguments are good until the batch is finished.
type commandFunc func(s *session, args [][]byte) error

// arity is a number of arguments as COMMAND shows it: a negative one is a minimum.
type arity int

func exactly(arguments int) arity { return arity(arguments) }

func atLeast(arguments int) arity { return arity(-arguments) }

func (a arity) allows(arguments int) bool {
	if a < 0 {
		return arguments >= int(-a)
	}
	return arguments == int(a)
}

// keyPositions says which arguments are keys. A last position of -1 stands for the last argument.
type keyPositions struct{ first, last, step int }

var (
	noKeys        = keyPositions{}
	oneKey        = keyPositions{first: 1, last: 1, step: 1}
	allKeys       = keyPositions{first: 1, last: -1, step: 1}
	keyValuePairs = keyPositions{first: 1, last: -1, step: 2}
)

// commandIndex holds commands, or the subcommands of one, by their own names.
type commandIndex map[string]*command

// commands indexes commandTable. An initializer would refer to itself, since COMMAND is in the table and reads this.
var commands = commandIndex{}

func init() {
	for group, rows := range commandTable {
		for _, c := range rows {
			register(group, c)
		}
	}
}

func register(group string, c *command) {
	c.group = group
	parentName, ownName, isSubcommand := strings.Cut(c.name, "|")
	if !isSubcommand {
		commands[c.name] = c
		return
	}
	parent := commands[parentName]
	if parent.subcommands == nil {
		parent.subcommands = commandIndex{}
	}
	parent.subcommands[ownName] = c
}

// find takes a name in any case, and returns nil if it is unknown. It does not allocate.
func (index commandIndex) find(name []byte) *command {
	var buffer [maxKeyword]byte
	return index[string(appendKeyword(buffer[:0], name))]
}

func (index commandIndex) sortedNames() []string { return slices.Sorted(maps.Keys(index)) }

func (index commandIndex) sorted() (all []*command) {
	for _, name := range index.sortedNames() {
		all = append(all, index[name])
	}
	return all
}

// resolve returns the command or subcommand that the arguments call. If only their number is wrong, it returns the
// command together with the error.
func resolve(args [][]byte) (*command, error) {
	c := commands.find(args[0])
	if c == nil {
		return nil, unknownCommandError(args)
	}
	if c.subcommands != nil && len(args) > 1 {
		parent := c
		c = parent.subcommands.find(args[1])
		if c == nil {
			return nil, redisErrorf("ERR unknown subcommand '%s'. Try %s HELP.",
				excerpt(args[1], excerptLength), strings.ToUpper(parent.name))
		}
	}
	if !c.arity.allows(len(args)) {
		return c, arityError(c.name)
	}
	return c, nil
}

func unknownCommandError(args [][]byte) error {
	var shown []byte
	for _, arg := range args[1:] {
		room := excerptLength - len(shown)
		if room <= 0 {
			break
		}
		shown = fmt.Appendf(shown, "'%s' ", excerpt(arg, room))
	}
	name := excerpt(args[0], excerptLength)
	return redisErrorf("ERR unknown command '%s', with args beginning with: %s", name, shown)
}
