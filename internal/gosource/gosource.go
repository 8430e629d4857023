// Package gosource reads the project's own source, for the tests that check it.
package gosource

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"strings"
)

// A File is one file of Go.
type File struct {
	*ast.File
	Path      string // in the tree
	Positions *token.FileSet
}

// IsTest reports whether only tests are built from the file.
func (f File) IsTest() bool { return strings.HasSuffix(f.Path, "_test.go") }

// Check returns the faults that check finds in a tree's files, whatever system each is built for.
func Check(tree fs.FS, check func(File) []string) (faults []string) {
	positions := token.NewFileSet()
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && (entry.Name() == "testdata" || entry.Name()[0] == '.'):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go"):
			return nil
		}
		source, err := fs.ReadFile(tree, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(positions, name, source, parser.SkipObjectResolution)
		if err == nil {
			faults = append(faults, check(File{file, name, positions})...)
		}
		return err
	})
	if err != nil {
		faults = append(faults, err.Error())
	}
	return faults
}
