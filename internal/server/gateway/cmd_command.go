package gateway

import (
	"bytes"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
)

// The commands in this file describe the table of commands. They need no change for a new row.

// namedCommands returns the commands that COMMAND INFO or COMMAND DOCS names, with nil for an unknown name. If the
// arguments name none, it returns all.
func namedCommands(args [][]byte) (found []*command) {
	if len(args) <= 2 {
		return commands.sorted()
	}
	for _, name := range args[2:] {
		parentName, ownName, isSubcommand := bytes.Cut(name, []byte("|"))
		c := commands.find(parentName)
		if c != nil && isSubcommand {
			c = c.subcommands.find(ownName)
		}
		found = append(found, c)
	}
	return found
}

// COMMAND INFO [name ...], and COMMAND
func commandInfoCommand(s *session, args [][]byte) error {
	writeCommandInfos(s.out(), namedCommands(args))
	return nil
}

func writeCommandInfos(w *resp.Writer, all []*command) {
	w.Array(len(all))
	for _, c := range all {
		if c == nil {
			w.Null()
		} else {
			writeCommandInfo(w, c)
		}
	}
}

func writeCommandInfo(w *resp.Writer, c *command) {
	w.Array(10)
	w.Text(c.name)
	w.Integer(int64(c.arity))
	writeCommandFlags(w, c)
	w.Integer(int64(c.keys.first))
	w.Integer(int64(c.keys.last))
	w.Integer(int64(c.keys.step))
	w.Set(0) // ACL categories
	w.Set(0) // tips
	w.Set(0) // key specifications
	writeCommandInfos(w, c.subcommands.sorted())
}

func writeCommandFlags(w *resp.Writer, c *command) {
	switch c.needs {
	case access.None:
		w.Set(0)
	case access.Read:
		w.Set(1)
		w.Status("readonly")
	case access.Write:
		w.Set(1)
		w.Status("write")
	}
}

// COMMAND COUNT
func commandCountCommand(s *session, _ [][]byte) error {
	s.out().Integer(int64(len(commands)))
	return nil
}

// COMMAND LIST
func commandListCommand(s *session, _ [][]byte) error {
	var names [][]byte
	for _, c := range commands.sorted() {
		names = append(names, []byte(c.name))
		for _, subcommand := range c.subcommands.sorted() {
			names = append(names, []byte(subcommand.name))
		}
	}
	s.out().Bulks(names)
	return nil
}

// COMMAND DOCS [name ...]
func commandDocsCommand(s *session, args [][]byte) error {
	known := slices.DeleteFunc(namedCommands(args), func(c *command) bool { return c == nil })
	w := s.out()
	w.Map(len(known))
	for _, c := range known {
		w.Text(c.name)
		w.Map(2)
		w.Text("summary")
		w.Text("See Redis's manual, and HydraDB's page on the Redis protocol")
		w.Text("group")
		w.Text(c.group)
	}
	return nil
}

// COMMAND GETKEYS command [argument ...]
func commandGetKeysCommand(s *session, args [][]byte) error {
	asked := args[2:]
	c, err := resolve(asked)
	switch {
	case c == nil:
		return redisError("ERR Invalid command specified")
	case c.keys == noKeys:
		return redisError("ERR The command has no key arguments")
	case err != nil:
		return redisError("ERR Invalid number of arguments specified for command")
	}
	last := c.keys.last
	if last < 0 {
		last += len(asked)
	}
	var keys [][]byte
	for i := c.keys.first; i <= last; i += c.keys.step {
		keys = append(keys, asked[i])
	}
	s.out().Bulks(keys)
	return nil
}

// CLIENT HELP, and the same for any other command that has subcommands
func helpCommand(s *session, args [][]byte) error {
	parent := commands.find(args[0])
	w := s.out()
	w.Array(1 + len(parent.subcommands))
	w.Status(strings.ToUpper(parent.name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
	for _, name := range parent.subcommands.sortedNames() {
		w.Status(strings.ToUpper(name))
	}
	return nil
}
