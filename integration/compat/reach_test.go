//go:build compat

package compat

import (
	"go/types"
	"strings"

	"golang.org/x/exp/apidiff"
)

// reachableInternalTypes returns the internal types that a program can use by way of a module's exported names.
func reachableInternalTypes(public *apidiff.Module) []*types.Named {
	r := &reach{seen: map[*types.Named]bool{}}
	for _, pkg := range public.Packages {
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				r.visit(object.Type(), true)
			}
		}
	}
	return r.internal
}

// reach is a walk over the types that exported names mention.
type reach struct {
	seen     map[*types.Named]bool
	internal []*types.Named
}

// visit is told whether a program receives values of the type, or only has to supply them.
func (r *reach) visit(typ types.Type, received bool) {
	switch typ := types.Unalias(typ).(type) {
	case *types.Named:
		r.visitNamed(typ, received)
	case *types.Signature:
		for parameter := range typ.Params().Variables() {
			r.visit(parameter.Type(), !received)
		}
		for result := range typ.Results().Variables() {
			r.visit(result.Type(), received)
		}
	case *types.Struct:
		for field := range typ.Fields() {
			if field.Exported() || field.Embedded() {
				r.visitBothWays(field.Type())
			}
		}
	case *types.Interface:
		for method := range typ.Methods() {
			if method.Exported() {
				r.visitBothWays(method.Type())
			}
		}
	case *types.Map:
		r.visit(typ.Key(), received)
		r.visit(typ.Elem(), received)
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		r.visit(typ.Elem(), received)
	}
}

// visitBothWays is for what a program can both use and provide: a field, or a method of an interface.
func (r *reach) visitBothWays(typ types.Type) {
	r.visit(typ, true)
	r.visit(typ, false)
}

func (r *reach) visitNamed(named *types.Named, received bool) {
	for argument := range named.TypeArgs().Types() {
		r.visit(argument, received)
	}
	pkg := named.Obj().Pkg()
	if pkg == nil || !strings.HasPrefix(pkg.Path(), module) || r.seen[named] {
		return
	}
	if pkg.Path() == internalPath {
		// A program cannot name an internal struct, so it has one only if it has been given one.
		if _, isStruct := named.Underlying().(*types.Struct); isStruct && !received {
			return
		}
		r.internal = append(r.internal, named)
	}
	r.seen[named] = true
	r.visitBothWays(named.Underlying())
	for method := range named.Methods() {
		if method.Exported() {
			r.visit(method.Type(), true)
		}
	}
}
