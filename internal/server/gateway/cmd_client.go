package gateway

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

const maxLabel = 1024

// label is what other sessions can see of one. A published one never changes.
type label struct {
	name, library, version string
	db                     int
}

func (s *session) relabel(change func(*label)) {
	l := *s.label.Load()
	change(&l)
	s.label.Store(&l)
}

// isWord reports whether a text can stand in a line of CLIENT LIST.
func isWord(text []byte) bool {
	return len(text) <= maxLabel && !bytes.ContainsFunc(text, func(r rune) bool { return r < '!' || r > '~' })
}

func (s *session) setName(name []byte) bool {
	if !isWord(name) {
		s.fail("ERR Client names cannot contain spaces, newlines or special characters.")
		return false
	}
	s.relabel(func(l *label) { l.name = string(name) })
	return true
}

func clientID(s *session, _ [][]byte) { s.out().integer(s.id) }

func clientSetName(s *session, args [][]byte) {
	if s.setName(args[2]) {
		s.out().ok()
	}
}

func clientGetName(s *session, _ [][]byte) {
	if name := s.label.Load().name; name != "" {
		s.out().text(name)
	} else {
		s.out().null()
	}
}

func clientSetInfo(s *session, args [][]byte) {
	switch attribute := lowerCase(args[2]); {
	case attribute != "lib-name" && attribute != "lib-ver":
		s.fail(fmt.Sprintf("ERR Unrecognized option '%s'", excerpt(args[2], excerptLength)))
	case !isWord(args[3]):
		s.fail(fmt.Sprintf("ERR %s cannot contain spaces, newlines or special characters.", args[2]))
	default:
		s.relabel(func(l *label) {
			if attribute == "lib-name" {
				l.library = string(args[3])
			} else {
				l.version = string(args[3])
			}
		})
		s.out().ok()
	}
}

func (s *session) describe() string {
	l := s.label.Load()
	return fmt.Sprintf("id=%d addr=%s laddr=%s name=%s age=%d flags=N db=%d sub=0 psub=0 tot-mem=%d user=default lib-name=%s lib-ver=%s\n",
		s.id, s.socket.RemoteAddr(), s.socket.LocalAddr(), l.name, time.Since(s.opened)/time.Second, l.db, s.held.Load(), l.library, l.version)
}

func clientInfo(s *session, _ [][]byte) { s.out().page(s.describe()) }

// clientList shows the others only to an administrator.
func clientList(s *session, _ [][]byte) {
	sessions := []*session{s}
	if s.server.Guard.Administers(s.pass) {
		s.server.mu.Lock()
		sessions = slices.Collect(maps.Keys(s.server.sessions))
		s.server.mu.Unlock()
	}
	slices.SortFunc(sessions, func(a, b *session) int { return cmp.Compare(a.id, b.id) })
	var list strings.Builder
	for _, session := range sessions {
		list.WriteString(session.describe())
	}
	s.out().page(list.String())
}
