package gateway

import (
	"io"
	"strconv"
	"strings"
)

const flushSize = 64 << 10

// writer encodes replies. After an error it drops them.
type writer struct {
	out        io.Writer
	beforeBulk func() // runs ahead of a write in the middle of a reply, which may go on for long
	resp3      bool
	buffer     []byte
	err        error
}

func (w *writer) write(data []byte) {
	if w.err == nil && len(data) > 0 {
		_, w.err = w.out.Write(data)
	}
}

func (w *writer) flush() {
	w.write(w.buffer)
	w.buffer = w.buffer[:0]
	if cap(w.buffer) > 2*flushSize {
		w.buffer = nil
	}
}

func (w *writer) endLine() {
	w.buffer = append(w.buffer, '\r', '\n')
	if len(w.buffer) >= flushSize {
		w.beforeBulk()
		w.flush()
	}
}

func (w *writer) number(kind byte, n int64) {
	w.buffer = strconv.AppendInt(append(w.buffer, kind), n, 10)
	w.endLine()
}

func (w *writer) line(kind byte, text string) {
	w.buffer = append(append(w.buffer, kind), text...)
	w.endLine()
}

func (w *writer) status(text string) { w.line('+', text) }

func (w *writer) ok() { w.status("OK") }

// lineEnds keeps a user's text in an error from starting a reply of its own.
var lineEnds = strings.NewReplacer("\r", " ", "\n", " ")

func (w *writer) fail(text string) { w.line('-', lineEnds.Replace(text)) }

func (w *writer) integer(n int64) { w.number(':', n) }

func (w *writer) boolean(yes bool) {
	if yes {
		w.integer(1)
	} else {
		w.integer(0)
	}
}

func (w *writer) bulk(data []byte) {
	w.number('$', int64(len(data)))
	if len(data) < flushSize {
		w.buffer = append(w.buffer, data...)
	} else {
		w.beforeBulk()
		w.flush()
		w.write(data)
	}
	w.endLine()
}

func (w *writer) text(text string) { w.bulk([]byte(text)) }

// page is text for people.
func (w *writer) page(text string) {
	if !w.resp3 {
		w.text(text)
		return
	}
	const format = "txt:"
	w.number('=', int64(len(format)+len(text)))
	w.buffer = append(append(w.buffer, format...), text...)
	w.endLine()
}

func (w *writer) null() {
	if w.resp3 {
		w.line('_', "")
	} else {
		w.line('$', "-1")
	}
}

func (w *writer) array(length int) { w.number('*', int64(length)) }

func (w *writer) set(length int) {
	if w.resp3 {
		w.number('~', int64(length))
	} else {
		w.array(length)
	}
}

func (w *writer) pairs(length int) {
	if w.resp3 {
		w.number('%', int64(length))
	} else {
		w.array(2 * length)
	}
}

func (w *writer) bulks(all [][]byte) {
	w.array(len(all))
	for _, data := range all {
		w.bulk(data)
	}
}
