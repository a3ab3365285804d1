package gateway

import (
	"bytes"
	"fmt"
	"strings"
	"time"
)

// maxLabelText bounds each text in a client's label.
const maxLabelText = 1024

// isLabelText reports whether a text can stand in a line of CLIENT LIST.
func isLabelText(text []byte) bool {
	spaceOrSpecial := func(r rune) bool { return r < '!' || r > '~' }
	return len(text) <= maxLabelText && !bytes.ContainsFunc(text, spaceOrSpecial)
}

// CLIENT ID
func clientIDCommand(s *session, _ [][]byte) error {
	s.out().Integer(s.client.id)
	return nil
}

// CLIENT SETNAME name
func clientSetNameCommand(s *session, args [][]byte) error {
	err := setClientName(s.client, args[2])
	if err != nil {
		return err
	}
	s.out().OK()
	return nil
}

func setClientName(c *client, name []byte) error {
	if !isLabelText(name) {
		return redisError("ERR Client names cannot contain spaces, newlines or special characters.")
	}
	c.relabel(func(l *label) { l.name = string(name) })
	return nil
}

// CLIENT GETNAME
func clientGetNameCommand(s *session, _ [][]byte) error {
	if name := s.client.label.Load().name; name != "" {
		s.out().Text(name)
	} else {
		s.out().Null()
	}
	return nil
}

// CLIENT SETINFO LIB-NAME name, or LIB-VER version
func clientSetInfoCommand(s *session, args [][]byte) error {
	attribute := args[2]
	text := args[3]
	var change func(*label)
	switch keywordOf(attribute) {
	case "lib-name":
		change = func(l *label) { l.library = string(text) }
	case "lib-ver":
		change = func(l *label) { l.libraryVersion = string(text) }
	default:
		return redisErrorf("ERR Unrecognized option '%s'", excerpt(attribute, excerptLength))
	}
	if !isLabelText(text) {
		return redisErrorf("ERR %s cannot contain spaces, newlines or special characters.", attribute)
	}
	s.client.relabel(change)
	s.out().OK()
	return nil
}

// CLIENT INFO
func clientInfoCommand(s *session, _ [][]byte) error {
	s.out().Verbatim(describeClient(s.client))
	return nil
}

// CLIENT LIST
//
// Only an administrator is shown the other clients.
func clientListCommand(s *session, _ [][]byte) error {
	clients := []*client{s.client}
	if s.login.administers() {
		clients = s.shared.clients.list()
	}
	var list strings.Builder
	for _, c := range clients {
		list.WriteString(describeClient(c))
	}
	s.out().Verbatim(list.String())
	return nil
}

// describeClient returns a client's line in CLIENT LIST.
func describeClient(c *client) string {
	label := c.label.Load()
	age := time.Since(c.opened) / time.Second
	var line strings.Builder
	fmt.Fprintf(&line, "id=%d addr=%s laddr=%s ", c.id, c.socket.RemoteAddr(), c.socket.LocalAddr())
	fmt.Fprintf(&line, "name=%s age=%d flags=N db=%d sub=0 psub=0 ", label.name, age, label.db)
	fmt.Fprintf(&line, "tot-mem=%d user=default ", c.memory.Load())
	fmt.Fprintf(&line, "lib-name=%s lib-ver=%s\n", label.library, label.libraryVersion)
	return line.String()
}
