// Package sample breaks each rule once, and shows what is allowed.
package sample

import "github.com/hydradb/hydradb/internal/format/wire"

type triple struct{ a, b, c int }

var one, two = 1, 2 // want "each declaration"

func broken(t triple, request wire.Request) any {
	t.a, t.b = one, two // want "each assignment"
	if t.c++; t.c > 0 { // want "change first"
		return map[bool]int{true: 1}[t.a > 0] // want "map from bool"
	}
	switch t.c = 1; { // want "change first"
	case t.a > 0:
		return []*triple{{1, 2, 3}} // want "name the fields"
	case t.b > 0:
		return wire.Request{B: 1} // want "not B"
	}
	return request.A // want "not A"
}

func allowed(t triple, request wire.Request) any {
	for i, j := 0, 9; i < j; i, j = i+1, j-1 {
		t.a, t.b = t.b, t.a
	}
	if offset, length := request.Range(); offset < length {
		return []int{1, 2, 3}
	}
	return triple{a: 1, b: 2, c: 3}
}
