package gateway

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/server/access"
)

// maxKeyword bounds the names of commands and options.
const maxKeyword = 16

// appendKeyword appends an argument in lower case, unless it is too long for a keyword.
func appendKeyword(dst, arg []byte) []byte {
	for i := 0; i < len(arg) && len(arg) <= maxKeyword; i++ {
		if c := arg[i]; c >= 'A' && c <= 'Z' {
			dst = append(dst, c+'a'-'A')
		} else {
			dst = append(dst, c)
		}
	}
	return dst
}

func lowerCase(arg []byte) string { return string(appendKeyword(make([]byte, 0, maxKeyword), arg)) }

func is(arg []byte, keyword string) bool { return lowerCase(arg) == keyword }

func lookUp(table map[string]*command, name []byte) *command {
	return table[string(appendKeyword(make([]byte, 0, maxKeyword), name))]
}

// excerpt is as much of a user's text as Redis puts into an error.
func excerpt(arg []byte, most int) []byte {
	arg, _, _ = bytes.Cut(arg[:min(len(arg), most)], []byte{0})
	return arg
}

const excerptLength = 128

// resolve returns the command that the arguments call, or else Redis's error.
func resolve(args [][]byte) (_ *command, failure string) {
	c := lookUp(commands, args[0])
	if c == nil {
		var shown []byte
		for _, arg := range args[1:] {
			if len(shown) >= excerptLength {
				break
			}
			shown = fmt.Appendf(shown, "'%s' ", excerpt(arg, excerptLength-len(shown)))
		}
		return nil, fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", excerpt(args[0], excerptLength), shown)
	}
	if c.subcommands != nil && len(args) > 1 {
		parent := c
		c = lookUp(parent.subcommands, args[1])
		if c == nil {
			return nil, fmt.Sprintf("ERR unknown subcommand '%s'. Try %s HELP.", excerpt(args[1], excerptLength), strings.ToUpper(parent.name))
		}
	}
	if (c.arity > 0 && len(args) != c.arity) || len(args) < -c.arity {
		return c, arityError(c.name)
	}
	return c, ""
}

func (s *session) dispatch(args [][]byte) {
	c, failure := resolve(args)
	switch {
	case c == nil && (is(args[0], "post") || is(args[0], "host:")):
		s.ending = true // a web page has made a browser send this, and its body must not run
	case failure != "":
		s.reject(c, failure)
	case s.view == nil:
		s.reject(c, "LOADING Redis is loading the dataset in memory")
	case s.stranger && c.flags&forStrangers == 0:
		s.reject(c, "NOAUTH Authentication required.")
	case s.transaction.open && c.flags&neverQueued == 0:
		s.enqueue(c, args)
	default:
		s.execute(c, args)
	}
}

func (s *session) execute(c *command, args [][]byte) {
	if c.needs == access.None || s.open(c) {
		c.run(s, args)
	}
}

// integer parses an argument, or replies that it is none.
func (s *session) integer(arg []byte) (int64, bool) {
	n, ok := number.ParseInt(arg)
	if !ok {
		s.fail(errNotInteger)
	}
	return n, ok
}
