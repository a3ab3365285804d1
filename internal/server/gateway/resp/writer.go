package resp

import (
	"io"
	"strconv"
	"strings"
)

// flushSize is how many bytes the writer collects before it sends them without being asked.
const flushSize = 64 << 10

// Writer encodes replies into a buffer. Once a write has failed it drops all further replies, so callers need to ask
// [Writer.Err] only when they want to stop early.
type Writer struct {
	// Out takes the encoded replies.
	Out io.Writer
	// BeforeOverflow is called ahead of each write to Out that a full buffer forces. A reply that is so large may
	// take long to produce.
	BeforeOverflow func()
	// RESP3 chooses version 3 of the protocol. Version 2 lacks some types, and gets the nearest that it has.
	RESP3 bool

	buffer  []byte
	flushed int64 // bytes that have left the buffer or bypassed it
	err     error
}

// Err returns the first error of Out.
func (w *Writer) Err() error { return w.err }

// Size returns how many bytes of memory the writer holds.
func (w *Writer) Size() int { return cap(w.buffer) }

// Encoded returns how many bytes have been encoded so far, whether or not they have been sent.
func (w *Writer) Encoded() int64 { return w.flushed + int64(len(w.buffer)) }

// Flush sends what is in the buffer.
func (w *Writer) Flush() {
	w.send(w.buffer)
	w.buffer = w.buffer[:0]
	if cap(w.buffer) > 2*flushSize {
		w.buffer = nil
	}
}

func (w *Writer) send(data []byte) {
	w.flushed += int64(len(data))
	if w.err == nil && len(data) > 0 {
		_, w.err = w.Out.Write(data)
	}
}

func (w *Writer) endLine() {
	w.buffer = append(w.buffer, '\r', '\n')
	if len(w.buffer) >= flushSize {
		w.BeforeOverflow()
		w.Flush()
	}
}

func (w *Writer) numberLine(kind byte, n int64) {
	w.buffer = append(w.buffer, kind)
	w.buffer = strconv.AppendInt(w.buffer, n, 10)
	w.endLine()
}

func (w *Writer) textLine(kind byte, text string) {
	w.buffer = append(w.buffer, kind)
	w.buffer = append(w.buffer, text...)
	w.endLine()
}

// Status writes a simple string, which must hold no line end.
func (w *Writer) Status(text string) { w.textLine('+', text) }

// OK writes the status "OK".
func (w *Writer) OK() { w.Status("OK") }

// lineEnds keeps a user's text in an error from starting a reply of its own.
var lineEnds = strings.NewReplacer("\r", " ", "\n", " ")

// Fail writes an error. Its first word, such as ERR, is the code that clients go by.
func (w *Writer) Fail(text string) { w.textLine('-', lineEnds.Replace(text)) }

// Integer writes an integer.
func (w *Writer) Integer(n int64) { w.numberLine(':', n) }

// Boolean writes the integer 1 or 0, as Redis's commands do in both versions.
func (w *Writer) Boolean(yes bool) {
	if yes {
		w.Integer(1)
	} else {
		w.Integer(0)
	}
}

// Bulk writes a bulk string. A large one is not copied into the buffer.
func (w *Writer) Bulk(data []byte) {
	w.numberLine('$', int64(len(data)))
	if len(data) < flushSize {
		w.buffer = append(w.buffer, data...)
	} else {
		w.BeforeOverflow()
		w.Flush()
		w.send(data)
	}
	w.endLine()
}

// Text writes a text as a bulk string.
func (w *Writer) Text(text string) { w.Bulk([]byte(text)) }

// Verbatim writes a text that a client is to show to a person as it is.
func (w *Writer) Verbatim(text string) {
	if !w.RESP3 {
		w.Text(text)
		return
	}
	const format = "txt:"
	w.numberLine('=', int64(len(format)+len(text)))
	w.buffer = append(w.buffer, format...)
	w.buffer = append(w.buffer, text...)
	w.endLine()
}

// Null writes the absence of a value.
func (w *Writer) Null() {
	if w.RESP3 {
		w.textLine('_', "")
	} else {
		w.textLine('$', "-1")
	}
}

// Array begins an array. The caller writes its elements next.
func (w *Writer) Array(length int) { w.numberLine('*', int64(length)) }

// Set begins a set. The caller writes its elements next.
func (w *Writer) Set(length int) {
	if w.RESP3 {
		w.numberLine('~', int64(length))
	} else {
		w.Array(length)
	}
}

// Map begins a map. The caller writes a key and a value for each of its entries next.
func (w *Writer) Map(entries int) {
	if w.RESP3 {
		w.numberLine('%', int64(entries))
	} else {
		w.Array(2 * entries)
	}
}

// Bulks writes a whole array of bulk strings.
func (w *Writer) Bulks(all [][]byte) {
	w.Array(len(all))
	for _, data := range all {
		w.Bulk(data)
	}
}
