package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"example.com/rudp/units"
)

// A Source is a file or tree to send.
type Source struct {
	Path string
	Name string // at the destination; "." spreads a directory's contents there
}

// Named returns the source that arrives under its own last name, however the
// path is written.
func Named(path string) Source {
	name := filepath.Base(path)
	if abs, err := filepath.Abs(path); err == nil && (name == "." || name == "..") {
		name = filepath.Base(abs)
	}
	if os.IsPathSeparator(name[0]) {
		name = contentsName
	}
	return Source{path, name}
}

// BySlash returns the source that rsync's rule gives: "dir" is the directory,
// and "dir/" or "dir/." is its contents.
func BySlash(path string) Source {
	_, name := filepath.Split(path)
	if name == "" || name == ".." {
		name = contentsName
	}
	return Source{path, name}
}

// CheckSources finds the mistakes that are worth finding before connecting: no
// source exists, or two files would land on the same name.
func CheckSources(sources []Source) error {
	var missing error
	type claim struct {
		path  string
		isDir bool
	}
	claims := make(map[string]claim)
	for _, s := range sources {
		info, err := os.Lstat(s.Path)
		if err != nil {
			missing = fmt.Errorf("%s: %w", Quote(s.Path), bare(err))
			continue
		}
		if c, ok := claims[s.Name]; ok && c.path != s.Path && !(c.isDir && info.IsDir()) {
			return fmt.Errorf("%s and %s would both arrive as %s", Quote(c.path), Quote(s.Path), Quote(s.Name))
		}
		claims[s.Name] = claim{s.Path, info.IsDir()}
	}
	if len(claims) == 0 {
		return missing
	}
	return nil
}

// isSingle reports whether sources is one entry with nothing below it.
func isSingle(sources []Source) bool {
	if len(sources) != 1 {
		return false
	}
	info, err := os.Lstat(sources[0].Path)
	return err == nil && !info.IsDir()
}

// An outgoing entry has been offered, and waits its turn to be sent.
type outgoing struct {
	offer
	source string
}

var errNameTooLong = errors.New("the name is too long for the file protocol")

// walkAll offers every source, and closes s.offered.
func (s *sender) walkAll(ctx context.Context, sources []Source) error {
	defer close(s.offered)
	seen := make(map[Source]bool)
	for _, src := range sources {
		if seen[src] {
			continue
		}
		seen[src] = true
		if err := s.walk(ctx, &outgoing{offer{name: src.Name, path: src.Name}, src.Path}); err != nil {
			return err
		}
	}
	return nil
}

// walk offers e, whose place is filled in, and all below it.
func (s *sender) walk(ctx context.Context, e *outgoing) error {
	info, err := os.Lstat(e.source)
	if e.name != contentsName && s.Filter.excludes(e.path, err == nil && info.IsDir()) {
		return nil
	}
	if err == nil {
		e.mode, e.modTime = info.Mode(), info.ModTime()
		switch info.Mode().Type() {
		case 0:
			e.typ, e.size = typeFile, units.Bytes(info.Size())
		case fs.ModeDir:
			e.typ = typeDir
		case fs.ModeSymlink:
			e.typ, e.mode = typeLink, fs.ModePerm
			e.target, err = os.Readlink(e.source)
		default:
			s.announce(warning(e.source, "skipped: not a file, directory or link"))
			return nil
		}
	}
	if len(e.name) > maxName || len(e.path) > maxPath || len(e.target) > maxPath {
		err = errNameTooLong
	}
	if err != nil {
		s.announce(failure(e.source, err))
		return nil
	}
	if err := s.makeOffer(ctx, e); err != nil || e.typ != typeDir {
		return err
	}

	names, err := readNames(e.source)
	if err != nil {
		s.announce(failure(e.source, err))
	}
	dir := e.source // not cleaned: "link/.." is not "."
	if !os.IsPathSeparator(dir[len(dir)-1]) {
		dir += string(filepath.Separator)
	}
	for _, name := range names {
		child := &outgoing{offer{depth: e.depth + 1, name: name, path: joinPath(e.path, name)}, dir + name}
		if err := s.walk(ctx, child); err != nil {
			return err
		}
	}
	return nil
}

func readNames(dir string) ([]string, error) {
	f, err := os.OpenFile(dir, os.O_RDONLY|openNoWait, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	names, err := f.Readdirnames(0)
	slices.Sort(names)
	return names, err
}

func (s *sender) makeOffer(ctx context.Context, e *outgoing) error {
	if err := s.window.Acquire(ctx, e.cost()); err != nil {
		return err
	}
	if e.typ == typeFile {
		s.unanswered.Add(1)
		s.Monitor.update(func(p *Progress) { p.Files++; p.Bytes += e.size })
	}
	s.out.send(kindOffer, e.encode())
	return put(ctx, s.offered, e)
}
