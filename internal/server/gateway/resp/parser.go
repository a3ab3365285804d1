package resp

import (
	"bytes"
	"fmt"
	"io"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/number"
)

const (
	// MaxLine bounds an inline command, and a header.
	MaxLine = 64 << 10
	// ArgumentOverhead is what an argument counts against a limit on memory, in addition to its bytes.
	ArgumentOverhead = 32

	maxArguments = 1 << 20
	// Until it has authenticated, a client may send only as much as AUTH and HELLO need.
	maxUnauthenticatedArguments = 10
	maxUnauthenticatedBulk      = 16 << 10

	// The buffer starts small, since most connections are idle. It grows past usualBuffer only for a long command.
	firstBuffer = 512
	usualBuffer = 64 << 10
	// keptArguments bounds the room for arguments that is kept from one read to the next.
	keptArguments = 4096

	lineEndSize = len("\r\n")
)

// protocolError is a stream that cannot be parsed any further, so its connection must end. The words are Redis's.
type protocolError string

func (e protocolError) Error() string { return "Protocol error: " + string(e) }

// Parser cuts a stream into commands. Call [Parser.Fill], then [Parser.Next] until that has no more, and repeat.
//
// The buffer grows with the bytes that have come, never with what a header announces. A command that is cut short is
// continued where parsing stopped, so the bytes of a long command are looked at only once:
//
//	| commands that were returned | parsed part of the current command | not yet parsed | free |
//	0                           start                               position           len    cap
type Parser struct {
	// Limit bounds the bytes of one command, with the overhead of its arguments.
	Limit int

	buffer   []byte
	start    int
	position int
	// missing counts the arguments that the current command has announced and that have yet to be parsed.
	missing int
	// spans locates the arguments of the current command that have been parsed.
	spans []span
	// arguments backs all the commands that Next has returned since the last Fill.
	arguments [][]byte
}

// span is the place of an argument. It counts from the start of its command, so it stays right if Fill moves that.
type span struct{ from, to int32 }

// Size returns about how many bytes of memory the parser holds.
func (p *Parser) Size() int {
	return cap(p.buffer) + max(cap(p.spans), cap(p.arguments))*ArgumentOverhead
}

// Pipelined reports whether more input has come after the command that Next returned last.
func (p *Parser) Pipelined() bool { return p.start < len(p.buffer) }

// Fill reads once, and overwrites the commands that Next has returned. It calls beforeRead once the buffer has its new
// size, so that the caller can account for the memory ahead of a read that may wait for long.
func (p *Parser) Fill(from io.Reader, beforeRead func()) error {
	p.makeRoom()
	p.releaseArguments()
	beforeRead()

	filled := len(p.buffer)
	n, err := from.Read(p.buffer[filled:cap(p.buffer)])
	p.buffer = p.buffer[:filled+n]
	if n > 0 {
		return nil
	}
	return err
}

// makeRoom moves the current command to the start of a buffer of the right size.
func (p *Parser) makeRoom() {
	current := p.buffer[p.start:]
	size := p.nextBufferSize()
	if size != cap(p.buffer) {
		p.buffer = make([]byte, len(current), size)
		copy(p.buffer, current)
	} else if p.start > 0 {
		copy(p.buffer, current)
		p.buffer = p.buffer[:len(current)]
	}
	p.position -= p.start
	p.start = 0
}

func (p *Parser) nextBufferSize() int {
	size := cap(p.buffer)
	kept := len(p.buffer) - p.start
	lastReadFilledIt := len(p.buffer) == size
	switch {
	case kept == size || (lastReadFilledIt && size < usualBuffer):
		doubled := min(2*size, p.Limit+MaxLine)
		return max(doubled, firstBuffer)
	case size > usualBuffer && kept < usualBuffer/2:
		return usualBuffer
	}
	return size
}

func (p *Parser) releaseArguments() {
	clear(p.arguments) // they would keep an old buffer alive
	p.arguments = p.arguments[:0]
	if cap(p.arguments) > keptArguments && p.missing == 0 {
		p.arguments = nil
		p.spans = nil
	}
}

// Next returns a command's name and arguments, or nil if the buffer holds no whole command. They point into the
// buffer, and are good until the next Fill. A client that has yet to authenticate is held to lower limits.
func (p *Parser) Next(unauthenticated bool) ([][]byte, error) {
	// Look for the beginning of a command. Empty lines and empty arrays are skipped.
	for p.missing == 0 {
		p.start = p.position
		if p.position == len(p.buffer) {
			return nil, nil
		}
		if p.buffer[p.position] == '*' {
			whole, err := p.parseArrayHeader(unauthenticated)
			if !whole {
				return nil, err
			}
			continue
		}
		command, whole, err := p.parseInline()
		if len(command) > 0 || !whole || err != nil {
			return command, err
		}
	}
	for p.missing > 0 {
		whole, err := p.parseBulk(unauthenticated)
		if !whole {
			return nil, err
		}
		p.missing--
	}
	return p.takeCommand(), nil
}

// takeCommand returns the current command, all of whose arguments have been parsed.
func (p *Parser) takeCommand() [][]byte {
	first := len(p.arguments)
	command := p.buffer[p.start:]
	for _, s := range p.spans {
		p.arguments = append(p.arguments, command[s.from:s.to:s.to])
	}
	p.start = p.position
	return p.arguments[first:]
}

// parseArrayHeader takes a line such as "*3", if all of it has come.
func (p *Parser) parseArrayHeader(unauthenticated bool) (whole bool, err error) {
	rest := p.buffer[p.position:]
	count, headerSize := shortHeader(rest)
	if headerSize == 0 {
		count, headerSize, err = anyHeader(rest, "mbulk count", "multibulk")
	}
	switch {
	case headerSize == 0:
		return false, err
	case count > maxArguments:
		return false, protocolError("invalid multibulk length")
	case unauthenticated && count > maxUnauthenticatedArguments:
		return false, protocolError("unauthenticated multibulk length")
	}
	p.position += headerSize
	p.missing = int(max(count, 0))
	p.spans = p.spans[:0]
	return true, nil
}

// parseBulk takes one argument with its header, if all of it has come.
func (p *Parser) parseBulk(unauthenticated bool) (whole bool, err error) {
	rest := p.buffer[p.position:]
	if len(rest) == 0 {
		return false, nil
	}
	if rest[0] != '$' {
		return false, protocolError(fmt.Sprintf("expected '$', got '%s'", rest[:1]))
	}
	size, headerSize := shortHeader(rest)
	if headerSize == 0 {
		size, headerSize, err = anyHeader(rest, "bulk count", "bulk")
	}
	from := p.position + headerSize
	to := from + int(size)
	switch {
	case headerSize == 0:
		return false, err
	case size < 0 || size > layout.MaxValue:
		return false, protocolError("invalid bulk length")
	case unauthenticated && size > maxUnauthenticatedBulk:
		return false, protocolError("unauthenticated bulk length")
	case to-p.start+len(p.spans)*ArgumentOverhead > p.Limit:
		return false, protocolError(fmt.Sprintf("a command of more than %d bytes (--resp-client-memory)", p.Limit))
	case to+lineEndSize > len(p.buffer):
		return false, nil
	case p.buffer[to] != '\r' || p.buffer[to+1] != '\n':
		return false, protocolError("a bulk string is longer than its header says")
	}
	p.spans = append(p.spans, span{from: int32(from - p.start), to: int32(to - p.start)})
	p.position = to + lineEndSize
	return true, nil
}

// anyHeader returns the number in a line such as "$5" at the start of b, and the size of that line. The size is 0 after
// an error, or if the line is not whole. The two names are what Redis's errors call the line and its number.
func anyHeader(b []byte, lineName, numberName string) (n int64, size int, err error) {
	end := bytes.IndexByte(b[:min(len(b), MaxLine)], '\r')
	if end < 0 && len(b) >= MaxLine {
		return 0, 0, protocolError("too big " + lineName + " string")
	}
	if end < 0 || end+lineEndSize > len(b) {
		return 0, 0, nil
	}
	n, ok := number.ParseInt(b[1:end])
	if !ok || b[end+1] != '\n' {
		return 0, 0, protocolError("invalid " + numberName + " length")
	}
	return n, end + lineEndSize, nil
}

// shortHeader is a fast path of anyHeader for the numbers from 1 to 99, small enough to be inlined. For any other line
// it returns the size 0.
func shortHeader(b []byte) (n int64, size int) {
	const oneDigit = len("$1\r\n")
	const twoDigits = len("$12\r\n")
	if len(b) < twoDigits || b[1]-'1' > '9'-'1' { // a byte below '1' wraps around
		return 0, 0
	}
	n = int64(b[1] - '0')
	if b[2] == '\r' && b[3] == '\n' {
		return n, oneDigit
	}
	if b[2]-'0' <= 9 && b[3] == '\r' && b[4] == '\n' {
		return 10*n + int64(b[2]-'0'), twoDigits
	}
	return 0, 0
}

// parseInline takes one line, if all of it has come. An empty line is whole, but no command.
func (p *Parser) parseInline() (command [][]byte, whole bool, err error) {
	rest := p.buffer[p.position:]
	length := bytes.IndexByte(rest[:min(len(rest), MaxLine)], '\n')
	if length < 0 && len(rest) >= MaxLine {
		return nil, false, protocolError("too big inline request")
	}
	if length < 0 {
		return nil, false, nil
	}
	p.position += length + 1
	p.start = p.position
	command, err = splitWords(rest[:length])
	return command, true, err
}
