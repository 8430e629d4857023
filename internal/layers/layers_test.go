// Package layers has only tests, which keep every import pointing down.
package layers

import (
	"fmt"
	"go/ast"
	"os"
	"os/exec"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"example.com/rudp/internal/gosource"
)

const module = "example.com/rudp"

var (
	ioPackages = []string{"net/...", "os/...", "syscall", "log/...", "golang.org/x/sys/...", "golang.org/x/net/..."}
	clockCalls = map[string][]string{
		"time":    {"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "NewTimer", "NewTicker", "Tick"},
		"context": {"WithTimeout", "WithTimeoutCause", "WithDeadline", "WithDeadlineCause"},
	}
	// transportModules are all that a user of the library has to build.
	transportModules = []string{module, "golang.org/x/crypto", "golang.org/x/net", "golang.org/x/sys", "golang.org/x/text"}
)

func matches(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		dir, tree := strings.CutSuffix(pattern, "/...")
		return name == dir || tree && strings.HasPrefix(name, dir+"/")
	})
}

func checkFile(file gosource.File) (faults []string) {
	if file.IsTest() {
		return nil
	}
	name := file.Path
	own := depth(path.Dir(name))
	if own < 0 {
		return []string{fmt.Sprintf("%s: package %s has no layer: add it to the table in internal/layers, below all that import it", name, path.Dir(name))}
	}
	for _, spec := range file.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value)
		if dir, ours := strings.CutPrefix(imported, module+"/"); ours && depth(dir) >= 0 && depth(dir) <= own {
			faults = append(faults, fmt.Sprintf("%s imports %s, which is not below it: move what both need down, or pass it in", name, dir))
		}
		if strings.HasPrefix(name, "cmd/") && imported == module+"/internal/udp" {
			faults = append(faults, fmt.Sprintf("%s imports internal/udp, but a command has only the public names of transport and relay", name))
		}
		if !layers[own].pure {
			continue
		}
		if matches(ioPackages, imported) && imported != "net/netip" {
			faults = append(faults, fmt.Sprintf("%s imports %s, but the protocol core does no I/O", name, imported))
		}
		local := path.Base(imported)
		if spec.Name != nil {
			local = spec.Name.Name
		}
		for _, call := range uses(file.File, local, clockCalls[imported]) {
			faults = append(faults, fmt.Sprintf("%s uses %s.%s, but the protocol core reads no clock: take the time as an argument", name, imported, call))
		}
	}
	return faults
}

// uses returns those of a package's names that a file mentions.
func uses(file *ast.File, pkg string, names []string) (found []string) {
	for node := range ast.Preorder(file) {
		if selector, ok := node.(*ast.SelectorExpr); ok && slices.Contains(names, selector.Sel.Name) {
			if qualifier, ok := selector.X.(*ast.Ident); ok && qualifier.Name == pkg {
				found = append(found, selector.Sel.Name)
			}
		}
	}
	return found
}

func TestTheTreeKeepsItsLayers(t *testing.T) {
	for _, fault := range gosource.Check(os.DirFS("../.."), checkFile) {
		t.Error(fault)
	}
}

func TestEveryListedPackageExists(t *testing.T) {
	for _, l := range layers {
		for _, dir := range l.packages {
			if _, err := os.Stat(path.Join("../..", dir)); err != nil {
				t.Error(err)
			}
		}
	}
}

func TestEachKindOfFaultIsFound(t *testing.T) {
	for _, c := range []struct{ name, source, want string }{
		{"transport/a_windows.go", `import "example.com/rudp/cmd/rudpcat/internal/transfer"`, "not below it"},
		{"internal/proto/packet/a.go", `import "example.com/rudp/internal/proto/secure"`, "not below it"},
		{"internal/proto/conn/a.go", `import "example.com/rudp/internal/udp"`, "not below it"},
		{"cmd/rudpcat/internal/pipe/a.go", `import "example.com/rudp/cmd/rudpcat/internal/perf"`, "not below it"},
		{"cmd/rudpcat/a.go", `import "example.com/rudp/internal/udp"`, "public names"},
		{"cmd/rudpcat/internal/novel/a.go", ``, "has no layer"},
		{"internal/proto/path/a.go", `import "net"`, "no I/O"},
		{"recovery/a.go", `import clock "time"; var now = clock.Now`, "no clock"},
		{"internal/novel/a.go", ``, "has no layer"},
	} {
		faults := gosource.Check(fstest.MapFS{c.name: {Data: []byte("package p; " + c.source)}}, checkFile)
		if len(faults) != 1 || !strings.Contains(faults[0], c.want) {
			t.Errorf("%s with %s: got %q, want one fault with %q", c.name, c.source, faults, c.want)
		}
	}
}

func TestTransportNeedsFewModules(t *testing.T) {
	for _, system := range []string{"linux", "darwin", "windows"} {
		list := exec.Command("go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", module+"/transport")
		list.Env, list.Stderr = append(os.Environ(), "GOOS="+system), os.Stderr
		output, err := list.Output()
		if err != nil {
			t.Fatal(err)
		}
		for _, needed := range slices.Compact(slices.Sorted(strings.FieldsSeq(string(output)))) {
			if !slices.Contains(transportModules, needed) {
				t.Errorf("on %s, transport pulls in %s: `go mod why -m %[2]s` shows how", system, needed)
			}
		}
	}
}
