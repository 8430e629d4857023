package remote

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

func TestStrippedProgramIsSmallerAndRuns(t *testing.T) {
	if _, err := exec.LookPath("go"); err != nil || runtime.GOOS == "darwin" {
		t.Skip("this needs the go command, and a system whose programs are not signed")
	}
	source, path := filepath.Join(t.TempDir(), "main.go"), filepath.Join(t.TempDir(), "program.exe")
	os.WriteFile(source, []byte(`package main; func main() { print("it runs") }`), 0o644)
	if out, err := exec.Command("go", "build", "-o", path, source).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	program, _ := os.ReadFile(path)
	stripped := strip(bytes.Clone(program))
	os.WriteFile(path, stripped, 0o755)
	out, err := exec.Command(path).CombinedOutput()
	if before, after := len(compress(program)), len(compress(stripped)); after > before*98/100 || string(out) != "it runs" {
		t.Errorf("%d bytes became %d, which said %q: %v", before, after, out, err)
	}
}
