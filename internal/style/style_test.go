// Package style has only tests, which keep the source to one thing on a line, and its interfaces named.
package style

import (
	"fmt"
	"go/ast"
	"go/token"
	"os"
	"testing"
	"testing/fstest"

	"example.com/rudp/internal/gosource"
)

// maxAssigned is how many values one statement may assign. Two allow a swap.
const maxAssigned = 2

func checkFile(file gosource.File) (faults []string) {
	for node := range ast.Preorder(file.File) {
		if fault := checkNode(node); fault != "" {
			faults = append(faults, fmt.Sprintf("%s: %s", file.Positions.Position(node.Pos()), fault))
		}
	}
	return faults
}

func checkNode(node ast.Node) string {
	var clause ast.Stmt
	switch node := node.(type) {
	case *ast.AssignStmt:
		if len(node.Rhs) > maxAssigned {
			return "this statement assigns too many values: give each a line"
		}
	case *ast.TypeAssertExpr:
		return checkAsserted(node.Type)
	case *ast.CaseClause:
		return checkAsserted(node.List...)
	case *ast.IfStmt:
		clause = node.Init
	case *ast.SwitchStmt:
		clause = node.Init
	case *ast.TypeSwitchStmt:
		clause = node.Init
	}
	if clause != nil && !declares(clause) {
		return "the first clause hides an effect: give it a line of its own"
	}
	return ""
}

func checkAsserted(types ...ast.Expr) string {
	for _, asserted := range types {
		if _, anonymous := asserted.(*ast.InterfaceType); anonymous {
			return "this asserts an anonymous interface: give it a name"
		}
	}
	return ""
}

// declares reports whether a statement only makes variables for the
// condition that follows it, as in "if err := f(); err != nil".
func declares(statement ast.Stmt) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	return ok && assignment.Tok == token.DEFINE
}

func TestEachLineDoesOneThing(t *testing.T) {
	for _, fault := range gosource.Check(os.DirFS("../.."), checkFile) {
		t.Error(fault)
	}
}

func TestEachKindOfFaultIsFound(t *testing.T) {
	for statement, want := range map[string]int{
		"if unlock(); waiting {}":                    1,
		"if a {} else if n++; n > 1 {}":              1,
		"if err = f(); err != nil {}":                1,
		"switch n += 2; n {}":                        1,
		"a, b, c = 1, 2, 3":                          1,
		"a, b, c := 1, 2, 3":                         1,
		"if err := f(); err != nil {}":               0,
		"_ = a.(interface{ F() })":                   1,
		"switch a.(type) { case interface{ F() }: }": 1,
		"a, b = b, a":                                0,
		"a, b, c := f()":                             0,
	} {
		source := "package p; func _() { " + statement + " }"
		faults := gosource.Check(fstest.MapFS{"a.go": {Data: []byte(source)}}, checkFile)
		if len(faults) != want {
			t.Errorf("%s: got %q, want %d faults", statement, faults, want)
		}
	}
}
