package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// member is a name with its value. Our own are the columns of an export that are no fields.
type member struct {
	name, value []byte
	own         bool
}

// objectParser reads one JSON object. Strings lose their quotes, a null is left out, and all else stays as typed.
type objectParser struct {
	members []member

	source  bytes.Buffer
	decoder jsontext.Decoder
	text    []byte
}

func (p *objectParser) parse(line []byte) error {
	p.members, p.text, p.source = p.members[:0], p.text[:0], *bytes.NewBuffer(line)
	p.decoder.Reset(&p.source)
	if p.decoder.PeekKind() != '{' {
		return fmt.Errorf("%.20q is no JSON object: write one on each line, as `jq -c '.[]'` does for an array", line)
	}
	_, err := p.decoder.ReadToken()
	for err == nil && p.decoder.PeekKind() != '}' {
		var m member
		var null bool
		m.name, _, err = p.read()
		if err == nil {
			m.value, null, err = p.read()
		}
		if !null {
			p.members = append(p.members, m)
		}
	}
	if err == nil {
		_, err = p.decoder.ReadToken()
	}
	if err != nil {
		return fmt.Errorf("it is not one whole JSON object, as `jq -c .` writes them: %s", strings.TrimPrefix(err.Error(), "jsontext: "))
	}
	if _, err := p.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return errors.New("more follows its JSON object: write one on each line, with no comma between them")
	}
	return nil
}

func (p *objectParser) read() (text []byte, null bool, err error) {
	value, err := p.decoder.ReadValue()
	start := len(p.text)
	if value.Kind() == '"' {
		p.text, err = jsontext.AppendUnquote(p.text, value)
	} else {
		p.text = append(p.text, value...)
	}
	return p.text[start:], value.Kind() == 'n', err
}
