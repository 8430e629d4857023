package remote

import (
	"bytes"
	"cmp"
	"context"
	"debug/elf"
	"debug/pe"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"

	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/units"
)

// maxProgram is many times any rudpcat's size.
const maxProgram = 256 << 20

// NewInstaller returns an Installer for the running program.
func NewInstaller(console report.Console, limit units.Rate) (*Installer, error) {
	path, err := os.Executable()
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	if err != nil {
		return nil, fmt.Errorf("--install: %w", err)
	}
	i := &Installer{Console: console, Limit: limit, Executable: path}
	if _, file, _, _ := runtime.Caller(0); filepath.IsAbs(file) { // it is not after -trimpath
		i.Source = filepath.Dir(file)
	}
	return i, nil
}

// A platform is a system and a processor, by Go's names.
type platform struct{ system, arch string }

func (p platform) String() string { return p.system + "/" + p.arch }

// platformOf reads the words of uname -sm.
func platformOf(system, machine string) platform {
	p := platform{strings.ToLower(system), strings.ToLower(machine)}
	switch {
	case p.system == "sunos":
		p.system = "solaris"
	case strings.Contains(p.system, "_nt"): // as Cygwin and MSYS call it too
		p.system = "windows"
	}
	switch {
	case p.arch == "x86_64" || p.arch == "i86pc":
		p.arch = "amd64"
	case p.arch == "aarch64":
		p.arch = "arm64"
	case p.arch == "loongarch64":
		p.arch = "loong64"
	case strings.HasPrefix(p.arch, "armv"):
		p.arch = "arm"
	case len(p.arch) <= 4 && strings.HasSuffix(p.arch, "86"):
		p.arch = "386"
	}
	return p
}

// platformForm keeps a far side from choosing a file here by the name that it gives.
var platformForm = regexp.MustCompile(`^[a-z0-9]+/[a-z0-9]+$`)

// find returns a rudpcat for a platform. It downloads nothing.
func (i *Installer) find(ctx context.Context, p platform) ([]byte, error) {
	if p == (platform{runtime.GOOS, runtime.GOARCH}) && !i.selfUnfit {
		i.selfSent = true
		program, err := os.ReadFile(i.Executable)
		return strip(program), err
	}
	if !platformForm.MatchString(p.String()) {
		return nil, fmt.Errorf("rudpcat is not built for %s", text.Quote(p.String()))
	}
	paths := i.bundled(p)
	for _, path := range paths {
		if program, err := readCompressed(path); !errors.Is(err, fs.ErrNotExist) {
			return program, err
		}
	}
	if checkout := i.checkout(); checkout != "" {
		return i.build(ctx, checkout, p)
	}
	return nil, fmt.Errorf("it is %v, and this rudpcat is for %s/%s: put %s from the release's bundle into %s, "+
		"or put a rudpcat for %[1]v onto the PATH there", p, runtime.GOOS, runtime.GOARCH, filepath.Base(paths[0]), filepath.Dir(paths[0]))
}

// giveUpOnSelf is for when this program itself has not run at the far side, as it may need this
// machine's C library. It reports whether a static one can be built instead.
func (i *Installer) giveUpOnSelf() bool {
	i.selfUnfit = i.selfSent && !i.selfUnfit && i.checkout() != ""
	return i.selfUnfit
}

func (i *Installer) checkout() string {
	return cmp.Or(checkoutAbove(filepath.Dir(i.Executable)), checkoutAbove(i.Source))
}

// bundled returns the places of a platform's program, in an archive and in a package.
// The one for this program comes first.
func (i *Installer) bundled(p platform) []string {
	name := "rudpcat-" + p.system + "-" + p.arch
	if p.system == "windows" {
		name += ".exe"
	}
	dir := filepath.Dir(i.Executable)
	paths := []string{filepath.Join(dir, "bundle", name+".gz"), filepath.Join(dir, "..", "lib", "rudpcat", name+".gz")}
	if _, err := os.Stat(filepath.Dir(paths[1])); err == nil {
		slices.Reverse(paths)
	}
	return paths
}

func readCompressed(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var program []byte
	r, err := gzip.NewReader(f)
	if err == nil {
		program, err = io.ReadAll(io.LimitReader(r, maxProgram))
	}
	if err != nil {
		return nil, fmt.Errorf("%s is not a whole gzip file: %v", path, err)
	}
	return program, nil
}

func compress(program []byte) []byte {
	var b bytes.Buffer
	w := gzip.NewWriter(&b) // writing to a buffer cannot fail
	w.Write(program)
	w.Close()
	return b.Bytes()
}

var ourModule = regexp.MustCompile(`(?m)^module example\.com/rudp\s*$`)

// checkoutAbove returns the top of rudpcat's source, if dir is within one. The source
// must be this user's own, as anyone can leave a go.mod in a place such as /tmp.
func checkoutAbove(dir string) string {
	for ; dir != filepath.Dir(dir) && dir != ""; dir = filepath.Dir(dir) {
		name := filepath.Join(dir, "go.mod")
		if module, _ := os.ReadFile(name); ourModule.Match(module) && isOwn(name) {
			return dir
		}
	}
	return ""
}

func (i *Installer) build(ctx context.Context, checkout string, p platform) ([]byte, error) {
	i.Console.Info("building rudpcat for %v in %s", p, checkout)
	dir, err := os.MkdirTemp("", "rudpcat")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "rudpcat")
	cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-ldflags=-s -w", "-o", path, "./cmd/rudpcat")
	cmd.Dir = checkout
	cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0", "GOOS="+p.system, "GOARCH="+p.arch, "GOARM=6", "GOAMD64=v1", "GOPROXY=off")
	if out, err := cmd.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("cannot build rudpcat for %v (%v): %.500s; or put the release's file at %s", p, err, bytes.TrimSpace(out), i.bundled(p)[0])
	}
	return os.ReadFile(path)
}

// strip overwrites a program's symbols and debugging data with zeros, which compress to
// nothing. A program for macOS stays whole, as its signature covers those too.
func strip(program []byte) []byte {
	blank := func(section string, offset, size uint64) {
		if debugSection.MatchString(section) && offset+size <= uint64(len(program)) {
			clear(program[offset:][:size])
		}
	}
	if f, err := elf.NewFile(bytes.NewReader(program)); err == nil {
		for _, s := range f.Sections {
			blank(s.Name, s.Offset, s.FileSize)
		}
	} else if f, err := pe.NewFile(bytes.NewReader(program)); err == nil {
		for _, s := range f.Sections {
			blank(s.Name, uint64(s.Offset), uint64(s.Size))
		}
	}
	return program
}

var debugSection = regexp.MustCompile(`^\.(z?debug_.*|symtab|strtab)$`)
