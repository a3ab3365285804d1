// Command style checks the rules of CONTRIBUTING.md that no linter has. It takes package patterns, as go vet does, and
// build tags from GOFLAGS. Tests are exempt, since their tables and fixtures read better without these rules.
package main

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/analysis"
	"golang.org/x/tools/go/analysis/singlechecker"
)

const (
	wirePackage = "github.com/hydradb/hydradb/internal/format/wire"
	// releasedProgram was written against the first release, and stays as it is.
	releasedProgram = "github.com/hydradb/hydradb/integration/compat/app"
	// maxPositional is how many fields a literal may give without their names.
	maxPositional = 2
)

var analyzer = &analysis.Analyzer{Name: "style", Doc: "checks that each line takes one step", Run: run}

func main() { singlechecker.Main(analyzer) }

func run(pass *analysis.Pass) (any, error) {
	if pass.Pkg.Path() == releasedProgram || strings.HasSuffix(pass.Pkg.Path(), ".test") {
		return nil, nil
	}
	c := checker{pass}
	for _, file := range pass.Files {
		// For a file that cgo has rewritten, this is the name of the original.
		name := pass.Fset.Position(file.Package).Filename
		if strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") {
			ast.PreorderStack(file, nil, c.visit)
		}
	}
	return nil, nil
}

type checker struct{ *analysis.Pass }

func (c checker) visit(node ast.Node, parents []ast.Node) bool {
	switch node := node.(type) {
	case *ast.AssignStmt:
		_, inLoopHeader := parents[len(parents)-1].(*ast.ForStmt)
		if len(node.Rhs) > 1 && !inLoopHeader && !isSwap(node) {
			c.Reportf(node.Pos(), "give each assignment a line of its own")
		}
	case *ast.ValueSpec:
		if len(node.Values) > 1 {
			c.Reportf(node.Pos(), "give each declaration a line of its own")
		}
	case *ast.IfStmt:
		c.checkHeader(node.Init)
	case *ast.SwitchStmt:
		c.checkHeader(node.Init)
	case *ast.CompositeLit:
		c.checkLiteral(node)
	case *ast.Ident:
		c.checkRequestField(node)
	}
	return true
}

func isSwap(assignment *ast.AssignStmt) bool {
	same := func(a, b ast.Expr) bool { return types.ExprString(a) == types.ExprString(b) }
	return len(assignment.Rhs) == 2 &&
		same(assignment.Lhs[0], assignment.Rhs[1]) &&
		same(assignment.Lhs[1], assignment.Rhs[0])
}

// checkHeader lets the first part of a header declare variables, and nothing else.
func (c checker) checkHeader(first ast.Stmt) {
	assignment, assigns := first.(*ast.AssignStmt)
	declares := assigns && assignment.Tok == token.DEFINE
	if first != nil && !declares {
		c.Reportf(first.Pos(), "make the change first, and then ask the question")
	}
}

func (c checker) checkLiteral(literal *ast.CompositeLit) {
	t := c.TypesInfo.TypeOf(literal).Underlying()
	if pointer, ok := t.(*types.Pointer); ok {
		t = pointer.Elem().Underlying()
	}
	switch t := t.(type) {
	case *types.Map:
		if types.Identical(t.Key(), types.Typ[types.Bool]) {
			c.Reportf(literal.Pos(), "use an if, not a map from bool")
		}
	case *types.Struct:
		if len(literal.Elts) > maxPositional && !isKeyed(literal.Elts[0]) {
			c.Reportf(literal.Pos(), "name the fields")
		}
	}
}

func isKeyed(element ast.Expr) bool {
	_, keyed := element.(*ast.KeyValueExpr)
	return keyed
}

// checkRequestField finds uses of the fields whose meaning depends on the operation. The compiler cannot hide them,
// since they are released.
func (c checker) checkRequestField(name *ast.Ident) {
	field, ok := c.TypesInfo.Uses[name].(*types.Var)
	if !ok || !field.IsField() || field.Pkg() == c.Pkg || field.Pkg().Path() != wirePackage {
		return
	}
	if slices.Contains([]string{"A", "B", "Cost"}, field.Name()) {
		c.Reportf(name.Pos(), "use a constructor or an accessor of package wire, not %s", field.Name())
	}
}
