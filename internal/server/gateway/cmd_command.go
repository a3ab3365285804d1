package gateway

import (
	"bytes"
	"maps"
	"slices"
	"strings"
)

func sorted(table map[string]*command) (all []*command) {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		all = append(all, table[name])
	}
	return all
}

// named returns the commands after a subcommand of COMMAND, with nil for an unknown one; or else all.
func named(args [][]byte) (found []*command) {
	if len(args) <= 2 {
		return sorted(commands)
	}
	for _, name := range args[2:] {
		parent, own, isSub := bytes.Cut(name, []byte("|"))
		c := lookUp(commands, parent)
		if c != nil && isSub {
			c = lookUp(c.subcommands, own)
		}
		found = append(found, c)
	}
	return found
}

func commandInfo(s *session, args [][]byte) { writeInfos(s.out(), named(args)) }

func writeInfos(w *writer, all []*command) {
	w.array(len(all))
	for _, c := range all {
		if c == nil {
			w.null()
			continue
		}
		w.array(10)
		w.text(c.name)
		w.integer(int64(c.arity))
		if c.needs == none {
			w.set(0)
		} else {
			w.set(1)
			w.status([...]string{read: "readonly", write: "write"}[c.needs])
		}
		for _, position := range []int{c.keys.first, c.keys.last, c.keys.step} {
			w.integer(int64(position))
		}
		for range 3 { // ACL categories, tips and key specifications
			w.set(0)
		}
		writeInfos(w, sorted(c.subcommands))
	}
}

func commandCount(s *session, _ [][]byte) { s.out().integer(int64(len(commands))) }

func commandList(s *session, _ [][]byte) {
	var names [][]byte
	for _, c := range sorted(commands) {
		for _, each := range append([]*command{c}, sorted(c.subcommands)...) {
			names = append(names, []byte(each.name))
		}
	}
	s.out().bulks(names)
}

func commandDocs(s *session, args [][]byte) {
	w := s.out()
	all := slices.DeleteFunc(named(args), func(c *command) bool { return c == nil })
	w.pairs(len(all))
	for _, c := range all {
		w.text(c.name)
		w.pairs(2)
		for _, text := range []string{"summary", "See Redis's manual, and HydraDB's page on the Redis protocol", "group", c.group} {
			w.text(text)
		}
	}
}

func commandGetKeys(s *session, args [][]byte) {
	args = args[2:]
	switch c, failure := resolve(args); {
	case c == nil:
		s.fail("ERR Invalid command specified")
	case c.keys == noKeys:
		s.fail("ERR The command has no key arguments")
	case failure != "":
		s.fail("ERR Invalid number of arguments specified for command")
	default:
		var found [][]byte
		for i := c.keys.first; i <= (c.keys.last+len(args))%len(args); i += c.keys.step {
			found = append(found, args[i])
		}
		s.out().bulks(found)
	}
}

func help(s *session, args [][]byte) {
	w := s.out()
	parent := lookUp(commands, args[0])
	w.array(1 + len(parent.subcommands))
	w.status(strings.ToUpper(parent.name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
	for _, name := range slices.Sorted(maps.Keys(parent.subcommands)) {
		w.status(strings.ToUpper(name))
	}
}
