// Package table reads and writes keys as the rows of CSV, TSV and JSON Lines files, for `hydractl import` and `export`.
//
// A [Reader] takes files as people and spreadsheets save them, and keeps every value as it was typed. A file passes
// through these stages:
//
//	decode.go   turns its bytes into UTF-8
//	split.go    cuts the text into rows and cells, or for JSON Lines into lines, which object.go parses
//	detect.go   finds the header and the separator among the first rows; header.go holds what the header says
//	build.go    makes a key of each row: a hash of all its columns, or a string of one
//
// [Write] makes an export: a file from which a Reader gives back exactly the same bytes, and in which a spreadsheet
// finds no formula. An export is recognised by its column hydra:key, and only then are its escapes undone. escape.go
// describes them.
//
// Start reading at [NewReader] in table.go, or at [Write] in write.go.
package table
