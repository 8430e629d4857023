package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"example.com/rudp/units"
)

// An outgoing entry has been offered, and waits its turn to be sent.
type outgoing struct {
	offer
	source string
}

var (
	errNameTooLong    = errors.New("the name is too long for the file protocol")
	errOfferedAlready = errors.New("two sources lead to the same entry")
)

// walkAll offers every source, and closes s.offered.
func (s *sender) walkAll(ctx context.Context, sources []Source) error {
	defer close(s.offered)
	earlier := make(earlierSources)
	for _, src := range sources {
		if err := s.walk(ctx, &outgoing{offer{name: src.Name, path: src.Name}, src.Path}, earlier); err != nil {
			return err
		}
		earlier[src.Name] = append(earlier[src.Name], src)
	}
	return nil
}

// walk offers e, whose place is filled in, and all below it.
func (s *sender) walk(ctx context.Context, e *outgoing, earlier earlierSources) error {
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
	if err == nil {
		err = s.checkUnclaimed(e, info, earlier)
	}
	if err != nil {
		if err != errOfferedAlready {
			s.announce(failure(e.source, err))
		}
		return nil
	}
	if err := s.makeOffer(ctx, e); err != nil || e.typ != typeDir {
		return err
	}

	names, err := readNames(e.source)
	if err != nil {
		s.announce(failure(e.source, err))
	}
	for _, name := range names {
		child := &outgoing{offer{depth: e.depth + 1, name: name, path: joinPath(e.path, name)}, below(e.source, name)}
		if err := s.walk(ctx, child, earlier); err != nil {
			return err
		}
	}
	return nil
}

// checkUnclaimed gives each name at the destination to the first source that has
// it, so that a rerun leaves the same file there.
func (s *sender) checkUnclaimed(e *outgoing, info fs.FileInfo, earlier earlierSources) error {
	local, first := earlier.find(e.path)
	switch {
	case first == nil:
		return nil
	case os.SameFile(first, info):
		return errOfferedAlready
	case first.IsDir() && info.IsDir(), s.Filter.excludes(e.path, first.IsDir()):
		return nil
	}
	return fmt.Errorf("%s has taken that name at the destination", Quote(local))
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
