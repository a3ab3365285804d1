package table

import (
	"fmt"
	"strings"
)

// speller decides the case of field names. If a file spells the key column in another case than the user does, its
// header has probably been retyped, and the user's programs expect all names in the user's case.
type speller struct {
	options *Options
	noted   bool // the user has been told that names are changed
}

// spellingFor returns a function that makes field names of column names, given how the file spells its key column.
func (s *speller) spellingFor(inFile string, exported bool) func(string) string {
	wanted := s.options.Key
	makesHashes := s.options.Value == ""
	switch {
	case inFile == wanted || exported || !makesHashes || !strings.EqualFold(inFile, wanted):
		return func(name string) string { return name }
	case wanted == strings.ToLower(wanted):
		s.noteOnce(inFile)
		return strings.ToLower
	case wanted == strings.ToUpper(wanted):
		s.noteOnce(inFile)
		return strings.ToUpper
	}
	// A name in mixed case tells nothing about the other names.
	return func(name string) string {
		if name == inFile {
			return wanted
		}
		return name
	}
}

func (s *speller) noteOnce(inFile string) {
	if s.noted {
		return
	}
	s.noted = true
	s.options.Note(fmt.Sprintf("the file has %q for %q, so all field names are put into that case; "+
		"--key %[1]q keeps the file's", inFile, s.options.Key))
}
