package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	byteOrderMark = "\ufeff"
	// sniffedBytes is how much of a file's start tells its kind and its encoding.
	sniffedBytes = 256
)

// marks are the byte-order marks. Those of UTF-32 come first, since one of them begins like one of UTF-16.
var marks = []struct {
	start    string
	encoding encoding.Encoding
}{
	{byteOrderMark, unicode.UTF8},
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// notText holds the first bytes of files that people take for tables, with what to do about each.
var notText = map[string]string{
	"PK\x03\x04":       "this is a workbook or a zip archive: save the sheet as CSV, or unpack it",
	"\xd0\xcf\x11\xe0": "this is an Excel workbook: save the sheet as CSV",
	"\x1f\x8b":         "this is compressed: pipe it through `gunzip`, and import -",
	"hydradb backup":   "this is a backup: use `hydractl restore`",
}

// decode returns a file as UTF-8 that is yet to be checked. An encoding that the file itself shows overrides the named
// one, and a code page is never guessed. It also reports whether U+FFFD in the text stands for bytes that the named
// encoding does not have.
func decode(file io.Reader, name string) (text io.Reader, replaces bool, err error) {
	in := bufio.NewReader(file)
	start, err := in.Peek(sniffedBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, false, err
	}
	for magic, what := range notText {
		if bytes.HasPrefix(start, []byte(magic)) {
			return nil, false, errors.New(what)
		}
	}
	chosen, err := namedEncoding(name)
	if err != nil {
		return nil, false, err
	}
	detected := detectEncoding(start)
	if detected != nil {
		chosen = detected
	}
	if chosen == unicode.UTF8 {
		return in, false, nil
	}
	return chosen.NewDecoder().Reader(in), detected == nil, nil
}

func namedEncoding(name string) (encoding.Encoding, error) {
	if name == "" {
		return unicode.UTF8, nil
	}
	for _, spelling := range []string{name, strings.ReplaceAll(name, "-", "")} {
		if found, err := htmlindex.Get(spelling); err == nil {
			return found, nil
		}
		if found, err := ianaindex.IANA.Encoding(spelling); err == nil && found != nil {
			return found, nil
		}
	}
	return nil, fmt.Errorf("unknown encoding %q: "+
		"use a name such as windows-1252, cp850, macintosh, shift_jis or utf-16le", name)
}

// detectEncoding returns the encoding that the start of a file shows, or nil.
func detectEncoding(start []byte) encoding.Encoding {
	for _, m := range marks {
		if bytes.HasPrefix(start, []byte(m.start)) {
			return m.encoding
		}
	}
	// Without a mark, UTF-16 shows by the zeros of its separators and line ends, which are all on one side.
	var zeros [2]int // at even and at odd offsets
	mostlyOn := func(side int) bool { return zeros[side] > max(4*zeros[1-side], len(start)/8) }
	for i, b := range start {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case mostlyOn(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case mostlyOn(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
