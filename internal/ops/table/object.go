package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// member is a name with its value: a member of a JSON object, or a cell of an export with the name of its column.
type member struct {
	name     []byte
	value    []byte
	reserved bool // it is one of an export's reserved columns, and not a field
}

// objectParser reads one JSON object. Strings lose their quotes, a null is left out, and all else stays as typed.
type objectParser struct {
	members []member // the result, which is valid until the next parse

	source  bytes.Buffer
	decoder jsontext.Decoder
	text    []byte // the names and values, to which members point
}

func (p *objectParser) parse(line []byte) error {
	p.reset(line)
	if p.decoder.PeekKind() != '{' {
		return fmt.Errorf("%.20q is no JSON object: write one on each line, as `jq -c '.[]'` does for an array", line)
	}
	if err := p.readObject(); err != nil {
		cause := strings.TrimPrefix(err.Error(), "jsontext: ")
		return fmt.Errorf("it is not one whole JSON object, as `jq -c .` writes them: %s", cause)
	}
	if _, err := p.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return errors.New("more follows its JSON object: write one on each line, with no comma between them")
	}
	return nil
}

func (p *objectParser) reset(line []byte) {
	p.members = p.members[:0]
	p.text = p.text[:0]
	p.source = *bytes.NewBuffer(line)
	p.decoder.Reset(&p.source)
}

func (p *objectParser) readObject() error {
	if _, err := p.decoder.ReadToken(); err != nil { // the opening brace
		return err
	}
	for p.decoder.PeekKind() != '}' {
		name, _, err := p.readValue()
		if err != nil {
			return err
		}
		value, null, err := p.readValue()
		if err != nil {
			return err
		}
		if !null {
			p.members = append(p.members, member{name: name, value: value})
		}
	}
	_, err := p.decoder.ReadToken() // the closing brace
	return err
}

func (p *objectParser) readValue() (text []byte, null bool, err error) {
	value, err := p.decoder.ReadValue()
	start := len(p.text)
	if value.Kind() == '"' {
		p.text, err = jsontext.AppendUnquote(p.text, value)
	} else {
		p.text = append(p.text, value...)
	}
	return p.text[start:], value.Kind() == 'n', err
}
