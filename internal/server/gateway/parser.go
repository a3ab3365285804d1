package gateway

import (
	"bytes"
	"fmt"
	"io"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/number"
)

const (
	maxLine      = 64 << 10
	maxArguments = 1 << 20
	// Until it has authenticated, a client gets what that takes.
	maxStrangerArguments = 10
	maxStrangerBulk      = 16 << 10

	firstBuffer  = 512
	argumentSize = 32 // what each takes here beside its bytes
)

// protocolError ends a connection.
type protocolError string

func (e protocolError) Error() string { return "Protocol error: " + string(e) }

// parser cuts a stream into commands. Its buffer grows with the bytes that have come, never with what a
// header announces, and it goes on where it stopped, so that a long command is read once.
type parser struct {
	limit int // for one command

	buffer    []byte
	start     int    // of the command in hand
	position  int    // the bytes before it are parsed
	missing   int    // arguments of the command in hand
	spans     []span // of those that it has
	arguments [][]byte
}

// span counts from the start of its command.
type span struct{ from, to int32 }

func (p *parser) size() int { return cap(p.buffer) + max(cap(p.spans), cap(p.arguments))*argumentSize }

// fill reads once. The commands that have been returned are no good afterwards.
func (p *parser) fill(from io.Reader, beforeWaiting func()) error {
	rest := p.buffer[p.start:]
	size := cap(p.buffer)
	switch {
	case len(rest) == size || (len(p.buffer) == size && size < flushSize):
		size = max(min(2*size, p.limit+maxLine), firstBuffer)
	case size > flushSize && len(rest) < flushSize/2:
		size = flushSize
	}
	if size != cap(p.buffer) {
		p.buffer = append(make([]byte, 0, size), rest...)
	} else if p.start > 0 {
		p.buffer = p.buffer[:copy(p.buffer, rest)]
	}
	p.position = p.position - p.start
	p.start = 0
	clear(p.arguments)
	const keptArguments = 4096
	p.arguments = p.arguments[:0]
	if cap(p.arguments) > keptArguments && p.missing == 0 {
		p.arguments = nil
		p.spans = nil
	}

	beforeWaiting()
	n, err := from.Read(p.buffer[len(p.buffer):size])
	p.buffer = p.buffer[:len(p.buffer)+n]
	if n > 0 {
		return nil
	}
	return err
}

// pipelined reports whether more has come after the last command.
func (p *parser) pipelined() bool { return p.start < len(p.buffer) }

// next returns a command's name and arguments, or nil if the buffer holds no whole one.
func (p *parser) next(stranger bool) ([][]byte, error) {
	for p.missing == 0 {
		p.start = p.position
		if p.position == len(p.buffer) {
			return nil, nil
		}
		if p.buffer[p.position] != '*' {
			if command, whole, err := p.inline(); len(command) > 0 || !whole || err != nil {
				return command, err
			}
			continue
		}
		count, after, err := p.header("mbulk count", "multibulk")
		switch {
		case after == 0:
			return nil, err
		case count > maxArguments:
			return nil, protocolError("invalid multibulk length")
		case stranger && count > maxStrangerArguments:
			return nil, protocolError("unauthenticated multibulk length")
		}
		p.position = after
		p.missing = int(max(count, 0))
		p.spans = p.spans[:0]
	}
	for ; p.missing > 0; p.missing-- {
		if whole, err := p.bulk(stranger); !whole {
			return nil, err
		}
	}
	first := len(p.arguments)
	command := p.buffer[p.start:]
	for _, s := range p.spans {
		p.arguments = append(p.arguments, command[s.from:s.to:s.to])
	}
	p.start = p.position
	return p.arguments[first:], nil
}

// header reads a line such as "$5", and returns where it ends: 0 after an error, or if it is not whole.
func (p *parser) header(line, length string) (n int64, after int, err error) {
	rest := p.buffer[p.position:]
	if n, length := shortHeader(rest); length > 0 {
		return n, p.position + length, nil
	}
	end := bytes.IndexByte(rest[:min(len(rest), maxLine)], '\r')
	if end < 0 && len(rest) >= maxLine {
		return 0, 0, protocolError("too big " + line + " string")
	}
	if end < 0 || end+1 == len(rest) {
		return 0, 0, nil
	}
	n, ok := number.ParseInt(rest[1:end])
	if !ok || rest[end+1] != '\n' {
		return 0, 0, protocolError("invalid " + length + " length")
	}
	return n, p.position + end + 2, nil
}

// shortHeader reads the usual header, of one digit or two, and else returns the length 0.
func shortHeader(b []byte) (n int64, length int) {
	if len(b) < 5 || b[1]-'1' > 8 {
		return 0, 0
	}
	n = int64(b[1] - '0')
	if b[2] == '\r' && b[3] == '\n' {
		return n, 4
	}
	if b[2]-'0' <= 9 && b[3] == '\r' && b[4] == '\n' {
		return 10*n + int64(b[2]-'0'), 5
	}
	return 0, 0
}

func (p *parser) bulk(stranger bool) (whole bool, err error) {
	if p.position == len(p.buffer) {
		return false, nil
	}
	if p.buffer[p.position] != '$' {
		return false, protocolError(fmt.Sprintf("expected '$', got '%s'", p.buffer[p.position:][:1]))
	}
	size, from, err := p.header("bulk count", "bulk")
	switch to := from + int(size); {
	case from == 0:
		return false, err
	case size < 0 || size > layout.MaxValue:
		return false, protocolError("invalid bulk length")
	case stranger && size > maxStrangerBulk:
		return false, protocolError("unauthenticated bulk length")
	case to-p.start+len(p.spans)*argumentSize > p.limit:
		return false, protocolError(fmt.Sprintf("a command of more than %d bytes (--resp-client-memory)", p.limit))
	case to+2 > len(p.buffer):
		return false, nil
	case p.buffer[to] != '\r' || p.buffer[to+1] != '\n':
		return false, protocolError("a bulk string is longer than its header says")
	default:
		p.spans = append(p.spans, span{int32(from - p.start), int32(to - p.start)})
		p.position = to + 2
		return true, nil
	}
}

func (p *parser) inline() (command [][]byte, whole bool, err error) {
	rest := p.buffer[p.position:]
	end := bytes.IndexByte(rest[:min(len(rest), maxLine)], '\n')
	if end < 0 && len(rest) >= maxLine {
		return nil, false, protocolError("too big inline request")
	}
	if end < 0 {
		return nil, false, nil
	}
	p.position += end + 1
	p.start = p.position
	command, err = splitWords(rest[:end])
	return command, true, err
}
