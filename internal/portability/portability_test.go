// Package portability has only tests, which type-check the module for the systems that
// no test runs on. That takes seconds, where a build compiles the standard library for each.
package portability

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"
)

type system struct{ os, arch string }

var systems = []system{{"darwin", "arm64"}, {"windows", "amd64"}, {"freebsd", "amd64"}, {"linux", "arm"}}

// A listedPackage is what go list says of one package.
type listedPackage struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string // for what the standard library vendors
	DepOnly         bool
}

// list returns a module's packages and all that they import, each after its imports.
func list(t *testing.T, dir string, s system) (packages []listedPackage) {
	t.Helper()
	cmd := exec.Command("go", "list", "-deps", "-buildvcs=false", "-json=ImportPath,Dir,GoFiles,ImportMap,DepOnly", "./...")
	cmd.Dir, cmd.Stderr = dir, t.Output()
	cmd.Env = append(os.Environ(), "GOOS="+s.os, "GOARCH="+s.arch, "CGO_ENABLED=0")
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p listedPackage
		if err := decoder.Decode(&p); err != nil {
			t.Fatal(err)
		}
		packages = append(packages, p)
	}
	return packages
}

// An importer resolves one package's imports among those already checked.
type importer struct {
	checked map[string]*types.Package
	renamed map[string]string
}

func (i importer) Import(path string) (*types.Package, error) {
	if vendored, ok := i.renamed[path]; ok {
		path = vendored
	}
	if p := i.checked[path]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("%s was not listed", path)
}

// A checker parses each file once, as the systems have most files in common.
type checker struct {
	positions *token.FileSet
	files     map[string]*ast.File
}

func newChecker() checker { return checker{token.NewFileSet(), map[string]*ast.File{}} }

func (c checker) parse(t *testing.T, path string, bodies bool) *ast.File {
	t.Helper()
	if c.files[path] != nil {
		return c.files[path]
	}
	file, err := parser.ParseFile(c.positions, path, nil, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	for _, declaration := range file.Decls {
		if function, ok := declaration.(*ast.FuncDecl); ok && function.Body != nil && !bodies {
			function.Body.List = nil // which spares most of the memory
		}
	}
	c.files[path] = file
	return file
}

// typeErrors returns the errors of the module in dir, as it is built for a system.
func (c checker) typeErrors(t *testing.T, dir string, s system) (faults []string) {
	t.Helper()
	checked := map[string]*types.Package{"unsafe": types.Unsafe}
	for _, p := range list(t, dir, s) {
		if checked[p.ImportPath] != nil {
			continue
		}
		var files []*ast.File
		for _, name := range p.GoFiles {
			files = append(files, c.parse(t, filepath.Join(p.Dir, name), !p.DepOnly))
		}
		config := types.Config{
			Importer:         importer{checked, p.ImportMap},
			Sizes:            types.SizesFor("gc", s.arch),
			IgnoreFuncBodies: p.DepOnly,
			Error:            func(err error) { faults = append(faults, err.Error()) },
		}
		checked[p.ImportPath], _ = config.Check(p.ImportPath, c.positions, files, nil) // Error has seen them all
	}
	return faults
}

func TestTheModuleTypeChecksForEverySystem(t *testing.T) {
	debug.SetGCPercent(300)
	c := newChecker()
	for _, s := range systems {
		for _, fault := range c.typeErrors(t, "../..", s) {
			t.Errorf("%s/%s: %s", s.os, s.arch, fault)
		}
	}
}

func TestCodeForOneSystemIsFound(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{
		"go.mod":  "module sample\n",
		"main.go": "package main\nimport \"syscall\"\nfunc main() { syscall.Kill(1<<40, 0) }\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for s, want := range map[system]string{{"windows", "amd64"}: "undefined: syscall.Kill", {"linux", "arm"}: "overflows"} {
		if faults := newChecker().typeErrors(t, dir, s); len(faults) != 1 || !strings.Contains(faults[0], want) {
			t.Errorf("%v: %q, want one fault with %q", s, faults, want)
		}
	}
}
