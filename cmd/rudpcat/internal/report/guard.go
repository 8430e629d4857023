package report

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/usage"
)

// recordStart matches the start of a --stats file, and of a trace.
var recordStart = regexp.MustCompile(`^\{"version":\d+,"ok":|^\{"format":"rudp-trace"`)

// A Guard keeps --stats and --trace from replacing what is not theirs.
type Guard struct {
	// Inputs are files that the command reads, besides standard input.
	Inputs []string
	// Paths are the arguments of a command that takes files. A user who takes the flag
	// for a switch, as in `--stats *.csv`, makes the first of them its value. So with
	// Paths only an empty file or an earlier record is replaced.
	Paths []string
}

// Check returns a usage error if writing to either path would lose data. A path may be empty.
func (g Guard) Check(statsPath, tracePath string) error {
	if why := g.harm(statsPath); why != "" {
		return usage.Errorf("--stats takes a FILE to write, and %s %s", text.Quote(statsPath), why)
	}
	if why := g.harm(tracePath); why != "" {
		return usage.Errorf("--trace takes a FILE to write, and %s %s", text.Quote(tracePath), why)
	}
	return nil
}

func (g Guard) harm(path string) (why string) {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || standardOutput(info) != nil {
		return ""
	}
	isIt := func(other string) bool {
		otherInfo, err := os.Stat(other)
		return err == nil && os.SameFile(info, otherInfo)
	}
	isSibling := func(other string) bool {
		return filepath.Ext(path) != "" && filepath.Ext(other) == filepath.Ext(path) && filepath.Dir(other) == filepath.Dir(path)
	}
	switch {
	case isOpenAs(info, os.Stdin) || slices.ContainsFunc(g.Inputs, isIt) || slices.ContainsFunc(g.Paths, isIt):
		return "is a file that this command uses"
	case len(g.Paths) > 0 && info.Size() > 0 && !isRecord(path):
		return "holds something else: name another file, or remove that one"
	case info.Size() == 0 && slices.ContainsFunc(g.Paths, isSibling):
		return "looks like one of the files to copy: name another file, or remove that one"
	}
	return ""
}

func isRecord(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() { // opening a pipe would wait
		return false
	}
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	start := make([]byte, 64)
	n, _ := io.ReadFull(f, start)
	return recordStart.Match(start[:n])
}

func isOpenAs(info fs.FileInfo, f *os.File) bool {
	open, err := f.Stat()
	return err == nil && os.SameFile(info, open)
}

// standardOutput returns standard output or error, if one is that file.
func standardOutput(info fs.FileInfo) *os.File {
	for _, f := range []*os.File{os.Stdout, os.Stderr} {
		if isOpenAs(info, f) {
			return f
		}
	}
	return nil
}
