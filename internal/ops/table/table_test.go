package table

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

type content struct {
	value  string
	fields map[string]string
	expiry int64
}

func contentOf(r *record.Record) content {
	if r.Type == layout.String {
		return content{value: string(r.Value), expiry: r.Expiry}
	}
	c := content{fields: map[string]string{}, expiry: r.Expiry}
	layout.EachField(r.Value, func(name, value []byte) bool {
		c.fields[string(name)] = string(value)
		return true
	})
	return c
}

func read(text string, o Options) (map[string]content, error) {
	o.Note = func(string) {}
	r, err := NewReader(iotest.HalfReader(strings.NewReader(text)), o)
	all := map[string]content{}
	for err == nil {
		var row *record.Record
		if row, _, err = r.Next(); err == nil {
			all[string(row.Key)] = contentOf(row)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return all, err
}

const clean = "id,name,note\n007,Zoë Müller,\" 1,50 € \"\"net\"\"\"\n1e3,5\" disk,\n"

var wanted = map[string]content{
	"007": {fields: map[string]string{"id": "007", "name": "Zoë Müller", "note": ` 1,50 € "net"`}},
	"1e3": {fields: map[string]string{"id": "1e3", "name": `5" disk`, "note": ""}},
}

func encode(e encoding.Encoding) string {
	text, _ := e.NewEncoder().String(clean)
	return text
}

func separated(by string) string {
	return strings.ReplaceAll(strings.ReplaceAll(clean, ",", by), "1"+by+"50", "1,50")
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for name, text := range map[string]string{
		"clean":            clean,
		"mark":             "\ufeff" + clean,
		"UTF-16":           encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"unmarked UTF-16":  encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":           encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"Windows":          strings.ReplaceAll(clean, "\n", "\r\n") + "\x1a",
		"old Mac":          strings.ReplaceAll(clean, "\n", "\r"),
		"no last line end": strings.TrimSuffix(clean, "\n"),
		"semicolons":       "sep=;\n" + separated(";"),
		"spaces":           separated(", "),
		"tabs":             separated("\t"),
		"empty rows":       "\n,,\n" + strings.ReplaceAll(clean, "\n", "\n \n,,\n"),
		"title":            "Subscribers, \"May\"\nid\n\"open\" quote\n\n" + clean,
		"other case":       strings.Replace(clean, "id,name,note", " ID ,Name,NOTE", 1),
		"trailing commas":  strings.ReplaceAll(clean, "\n", ",,\n"),
		"joined":           clean + "\ufeff" + clean,
		"JSON Lines": "\ufeff" +
			`{"id":"007","name":"Zo\u00eb Müller","note":" 1,50 € \"net\"","gone":null}` + "\r\n\r\n" +
			`{"ID":1e3, "Name":"5\" disk", "note":""}`,
	} {
		got, err := read(text, Options{Key: "id"})
		require.NoError(t, err, name)
		require.Equal(t, wanted, got, name)
	}
	got, err := read(encode(charmap.Windows1252), Options{Key: "id", Encoding: "cp1252"})
	require.NoError(t, err)
	require.Equal(t, wanted, got)
	withoutHeader := strings.SplitN(separated(";"), "\n", 2)[1]
	got, err = read(withoutHeader, Options{Key: "id", Columns: []string{"id", "name", "note"}})
	require.NoError(t, err)
	require.Equal(t, wanted, got)
}

func TestValuesStayAsTyped(t *testing.T) {
	got, err := read("k,v\na,\"two\r\nlines\"\nb,'=1\nc, 0.10 \n", Options{Key: "k", Value: "V", Prefix: "p:"})
	require.NoError(t, err)
	require.Equal(t, map[string]content{
		"p:a": {value: "two\r\nlines"},
		"p:b": {value: "'=1"},
		"p:c": {value: " 0.10 "},
	}, got)
	got, err = read(`{"k":12345678901234567890,"v":{"a": [1.0, true]}}`, Options{Key: "k", Value: "v"})
	require.NoError(t, err)
	require.Equal(t, map[string]content{"12345678901234567890": {value: `{"a": [1.0, true]}`}}, got)
}

func TestErrorsNameLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		encode(charmap.Windows1252):         `line 2: "007,Zo\xeb M\xfcll" is not UTF-8: name the file's code page`,
		"id,v\na,\"x\ny\"\nb\n":             "line 4: it has 1 cells, and the header 2",
		"id,v\ra,1,2\r":                     "line 2: it has 3 cells",
		"id,v\n ,1\n":                       `line 2: the key column "id" is empty`,
		"id,v\na,1\nb,\"open\nc,3\n":        "line 3: a quote is never closed",
		"id,v\na,\"x\"y\n":                  "line 2: text follows a closing quote",
		"title\nid,v,v\n":                   `line 2: columns 2 and 3 are both called "v"`,
		"title\nnumber;name\n1;x\n":         `line 2 has ["number" "name"]`,
		"":                                  "it is empty",
		"PK\x03\x04":                        "workbook",
		`[{"id":1}]`:                        "line 1: \"[{",
		`{"id":1}` + "\n" + `{"id":2`:       "line 2: it is not one whole JSON object",
		`{"id":1,"id":2}`:                   "duplicate",
		`{"id":1},`:                         "line 1: more follows",
		`{"v":1}`:                           `line 1: "id" is missing`,
		"id\n" + strings.Repeat("k", 1<<15): "line 2: too large",
	} {
		_, err := read(text, Options{Key: "id"})
		require.ErrorContains(t, err, want)
	}
}

type endless byte

func (b endless) Read(p []byte) (int, error) {
	return copy(p, bytes.Repeat([]byte{byte(b)}, len(p))), nil
}

func TestAnOpenQuoteCostsBoundedMemory(t *testing.T) {
	r, err := NewReader(io.MultiReader(strings.NewReader("id,v\na,\""), endless('x')), Options{Key: "id"})
	require.NoError(t, err)
	_, _, err = r.Next()
	require.ErrorContains(t, err, "line 2: the row is longer than")
}

func roundTrip(t *testing.T, records ...record.Record) {
	want := map[string]content{}
	for i := range records {
		want[string(records[i].Key)] = contentOf(&records[i])
	}
	for _, format := range []Format{CSV, TSV, JSONL} {
		var file strings.Builder
		require.NoError(t, Write(&file, format, func(visit func(*record.Record) error) (err error) {
			for i := 0; i < len(records) && err == nil; i++ {
				err = visit(&records[i])
			}
			return err
		}))
		got, err := read(file.String(), Options{})
		require.NoError(t, err, format)
		require.Equal(t, want, got, format)
		if format != JSONL {
			requireNoFormula(t, file.String())
		}
	}
}

func requireNoFormula(t *testing.T, file string) {
	for _, separator := range ",;\t" {
		r := csv.NewReader(strings.NewReader(file))
		r.Comma, r.LazyQuotes, r.FieldsPerRecord = separator, true, -1
		rows, err := r.ReadAll()
		require.NoError(t, err)
		for _, row := range rows {
			for _, cell := range row {
				require.NotZero(t, strings.IndexAny(strings.TrimSpace(cell), "=+-@"), "%q", cell)
			}
		}
	}
}

func TestExportGivesAnyBytesBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{
		"", "a", "=1+1", "-", "@", "'", "'b64:", `"`, ",", ";", "\t", "\r", "\n", " ",
		"\x00", "\xff", "\ufeff", "é", "\x1a", "hydra:key", "hydra:other",
	}
	text := func() (b []byte) {
		for range random.IntN(4) {
			b = append(b, pieces[random.IntN(len(pieces))]...)
		}
		return b
	}
	large := layout.Content{Value: bytes.Repeat([]byte("\"\n"), 200_000), Expiry: layout.MaxExpiry}
	records := []record.Record{{Key: []byte("large"), Content: large}}
	for i := range 3000 {
		expiry := int64(i % 3 * 1_900_000_000_123)
		r := record.Record{Key: text(), Content: layout.Content{Value: text(), Expiry: expiry}}
		if i%2 == 0 {
			r.Type = layout.Hash
			r.Value = layout.AppendField(nil, text(), text())
			r.Value = layout.AppendField(r.Value, fmt.Append(nil, "field", i%400), text())
		}
		records = append(records, r)
	}
	roundTrip(t, records...)
}

func FuzzTable(f *testing.F) {
	f.Add([]byte(clean), []byte("name"))
	f.Add([]byte(`{"id":1}`), []byte{})
	f.Fuzz(func(t *testing.T, text, name []byte) {
		_, _ = read(string(text), Options{Key: "id"})
		if len(name) < layout.MaxKey {
			hash := layout.Content{Type: layout.Hash, Value: layout.AppendField(nil, name, text)}
			roundTrip(t, record.Record{Key: name, Content: hash})
		}
	})
}
