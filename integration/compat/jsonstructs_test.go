//go:build compat

package compat

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/types"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// jsonStruct is a struct with JSON tags.
type jsonStruct struct {
	name   string // package.Type, or only the package if the struct has no name
	named  bool
	fields names
}

// missingJSONStructFields covers what a running cluster does not show: fields that are omitted when they are empty,
// the reports of benchmarks and drills, and the JSON of the wire protocol and of ZooKeeper.
func missingJSONStructFields(t *testing.T, old, later *build) (missing []string) {
	released := jsonStructs(t, old)
	require.NotEmpty(t, released)
	present := jsonStructs(t, later)
	for _, s := range released {
		for _, field := range s.fields.missingFrom(s.successor(present).fields) {
			missing = append(missing, fmt.Sprintf("%s: %s", s.name, field))
		}
	}
	slices.Sort(missing)
	return missing
}

// successor returns the struct of the same name. A Go name is no part of the JSON and may change, so failing that it
// returns the struct that has most of the fields.
func (s jsonStruct) successor(candidates []jsonStruct) jsonStruct {
	namesakes := slices.DeleteFunc(slices.Clone(candidates), func(c jsonStruct) bool { return c.name != s.name })
	if s.named && len(namesakes) > 0 {
		candidates = namesakes
	}
	return slices.MinFunc(candidates, func(a, b jsonStruct) int {
		return cmp.Compare(len(s.fields.missingFrom(a.fields)), len(s.fields.missingFrom(b.fields)))
	})
}

func jsonStructs(t *testing.T, b *build) (structs []jsonStruct) {
	for _, p := range goPackages.of(t, b) {
		typeNames := map[ast.Expr]string{}
		for _, file := range p.Syntax {
			for node := range ast.Preorder(file) {
				switch node := node.(type) {
				case *ast.TypeSpec:
					typeNames[node.Type] = "." + node.Name.Name
				case *ast.StructType:
					s := jsonStruct{name: p.Name + typeNames[node], named: typeNames[node] != "", fields: names{}}
					s.addFields(p.TypesInfo.TypeOf(node).(*types.Struct))
					if len(s.fields) > 0 {
						structs = append(structs, s)
					}
				}
			}
		}
	}
	return structs
}

// addFields includes the fields of embedded structs, as the encoder does.
func (s jsonStruct) addFields(typ *types.Struct) {
	for i := range typ.NumFields() {
		field := typ.Field(i)
		tag, tagged := reflect.StructTag(typ.Tag(i)).Lookup("json")
		name, _, _ := strings.Cut(tag, ",")
		embedded, isStruct := field.Type().Underlying().(*types.Struct)
		switch {
		case field.Embedded() && isStruct && name == "":
			s.addFields(embedded)
		case tagged && tag != "-":
			s.fields.add("%s", cmp.Or(name, field.Name()))
		}
	}
}
