//go:build compat

package compat

import (
	"go/types"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// internalPath stands for every internal package. No program can import those, so their paths are free to change,
// but apidiff tells the types of other packages apart by path and name.
const internalPath = module + "/internal"

func brokenGoAPI(t *testing.T, old, later *build) []string {
	released := publicModule(t, old)
	require.NotEmpty(t, released.Packages)
	present := publicModule(t, later)
	broken := incompatible(apidiff.ModuleChanges(released, present))

	// Apidiff does not look into the types of other packages, but a program can use their fields and methods.
	presentTypes := reachableInternalTypes(present)
	for _, named := range reachableInternalTypes(released) {
		// If there is none, the name that led to the type has changed, and that has been reported.
		if counterpart := findCounterpart(named, presentTypes); counterpart != nil {
			for _, change := range incompatible(apidiff.Changes(packageOf(named), packageOf(counterpart))) {
				broken = append(broken, "internal "+named.Obj().Pkg().Name()+"."+change)
			}
		}
	}
	slices.Sort(broken)
	return slices.Compact(broken)
}

func incompatible(report apidiff.Report) (messages []string) {
	for _, change := range report.Changes {
		if !change.Compatible {
			messages = append(messages, change.Message)
		}
	}
	return messages
}

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }

// publicModule returns the packages that a program can import, with internalPath for each internal one that they use.
func publicModule(t *testing.T, b *build) *apidiff.Module {
	loaded := goPackages.of(t, b)
	importer := &flatteningImporter{sources: map[string]*packages.Package{}, checked: map[string]*types.Package{}}
	for _, p := range loaded {
		importer.sources[p.PkgPath] = p
	}
	for _, p := range loaded {
		for _, imported := range p.Types.Imports() {
			if importer.sources[imported.Path()] == nil {
				importer.checked[imported.Path()] = imported
			}
		}
	}
	public := &apidiff.Module{Path: module}
	for _, p := range loaded {
		if p.Name != "main" && !isInternal(p.PkgPath) {
			checked, err := importer.Import(p.PkgPath)
			require.NoError(t, err)
			public.Packages = append(public.Packages, checked)
		}
	}
	return public
}

// flatteningImporter type-checks the module's packages again, since that is the only way to give one another path.
type flatteningImporter struct {
	sources map[string]*packages.Package
	checked map[string]*types.Package
}

func (f *flatteningImporter) Import(path string) (*types.Package, error) {
	if checked := f.checked[path]; checked != nil {
		return checked, nil
	}
	source := f.sources[path]
	newPath := path
	if isInternal(path) {
		newPath = internalPath
	}
	config := types.Config{Importer: f, IgnoreFuncBodies: true, Sizes: source.TypesSizes}
	checked, err := config.Check(newPath, source.Fset, source.Syntax, nil)
	f.checked[path] = checked
	return checked, err
}

// findCounterpart returns the type of the same name, if possible from a package of the same name.
func findCounterpart(named *types.Named, candidates []*types.Named) (counterpart *types.Named) {
	for _, candidate := range candidates {
		if candidate.Obj().Name() != named.Obj().Name() {
			continue
		}
		if counterpart == nil || candidate.Obj().Pkg().Name() == named.Obj().Pkg().Name() {
			counterpart = candidate
		}
	}
	return counterpart
}

// packageOf returns a package that holds nothing but a copy of a type, since apidiff compares whole packages.
func packageOf(named *types.Named) *types.Package {
	pkg := types.NewPackage(internalPath, named.Obj().Pkg().Name())
	name := types.NewTypeName(0, pkg, named.Obj().Name(), nil)
	clone := types.NewNamed(name, named.Underlying(), nil)
	for method := range named.Methods() {
		original := method.Signature()
		var receiverType types.Type = clone
		if _, isPointer := original.Recv().Type().(*types.Pointer); isPointer {
			receiverType = types.NewPointer(clone)
		}
		receiver := types.NewParam(0, pkg, "", receiverType)
		signature := types.NewSignatureType(receiver, nil, nil,
			original.Params(), original.Results(), original.Variadic())
		clone.AddMethod(types.NewFunc(0, pkg, method.Name(), signature))
	}
	pkg.Scope().Insert(name)
	return pkg
}
