package walk

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// A Source is a file or tree to send.
type Source struct {
	Path string
	Name string // at the destination; "." spreads a directory's contents there
	// Pattern means that no shell has seen Path: unless it exists as written, its
	// wildcards are expanded, and each match is read by BySlash.
	Pattern bool
}

// Named returns the source that arrives under its own last name, however the
// path is written.
func Named(path string) Source {
	name := filepath.Base(path)
	if abs, err := filepath.Abs(path); err == nil && (name == "." || name == "..") {
		name = filepath.Base(abs)
	}
	if os.IsPathSeparator(name[0]) {
		name = transfer.ContentsName
	}
	return Source{Path: path, Name: name, Pattern: isUnexpanded(path)}
}

// BySlash returns the source that rsync's rule gives: "dir" is the directory,
// and "dir/" or "dir/." is its contents.
func BySlash(path string) Source {
	_, name := filepath.Split(path)
	if name == "" || name == ".." {
		name = transfer.ContentsName
	}
	return Source{Path: path, Name: name, Pattern: isUnexpanded(path)}
}

// isUnexpanded reports whether a path has wildcards that no shell has expanded, as none does on Windows.
func isUnexpanded(path string) bool { return onWindows && strings.ContainsAny(path, "*?") }

// A selection is a local path with the place that the options give it.
type selection struct {
	path string
	// names lead to it from the destination. The directories before the last are
	// implied, and are found from base.
	names    []string
	base     string
	withBase bool // the destination stands for base, as after "./"
	levels   int  // how far below a directory to go
	err      error
}

const allLevels = protocol.MaxPath

var errParentInPath = errors.New(`a path that is kept at the destination may not hold ".."`)

// selections applies Relative and FilesFrom. It does not look at the disk.
func selections(o *transfer.Options, sources []Source) (all []selection) {
	for _, s := range sources {
		switch {
		case o.Flags.Has(transfer.FilesFrom):
			for _, name := range o.Names {
				all = append(all, relative(o, disk.Below(s.Path, ""), strings.TrimLeft(filepath.ToSlash(string(name)), "/")))
			}
		case o.Flags.Has(transfer.Relative):
			volume := filepath.VolumeName(s.Path)
			all = append(all, relative(o, volume, filepath.ToSlash(s.Path[len(volume):])))
		case s.Name == transfer.ContentsName:
			all = append(all, selection{path: s.Path, levels: allLevels})
		default:
			all = append(all, selection{path: s.Path, names: []string{s.Name}, levels: allLevels})
		}
	}
	return all
}

// relative keeps all of path at the destination, or what follows a "/./" in it.
func relative(o *transfer.Options, base, path string) selection {
	s := selection{path: cmp.Or(base+path, "."), base: base, levels: allLevels}
	if dropped, kept, ok := strings.Cut(path, "/./"); ok {
		s.base, path = base+dropped+"/", kept
	} else if strings.HasPrefix(path, "/") {
		s.base += "/"
	}
	s.withBase = strings.HasPrefix(path, "./")
	elements := strings.Split(path, "/")
	if last := elements[len(elements)-1]; o.Flags.Has(transfer.Shallow) {
		s.levels = 0
		if last == "" || last == "." {
			s.levels = 1
		}
	}
	s.names = slices.DeleteFunc(elements, func(name string) bool { return name == "" || name == "." })
	if slices.Contains(s.names, "..") {
		s.err = errParentInPath
	}
	return s
}

// CheckSources fails if no source exists, or if two files would land on one name.
func CheckSources(sys *disk.System, sources []Source, keepPaths bool) error {
	type claim struct {
		path  string
		isDir bool
	}
	claims := make(map[string]claim)
	var missing []error
	lacks := func(path string, err error) { missing = append(missing, fmt.Errorf("%s: %w", text.Quote(path), err)) }
	sources = expandWildcards(sys, sources, lacks)
	for _, s := range sources {
		info, err := sys.WorkingDir().Stat(s.Path, false)
		if err != nil {
			lacks(s.Path, err)
			continue
		}
		if c, ok := claims[s.Name]; ok && !keepPaths && c.path != s.Path && !(c.isDir && info.Mode.IsDir()) {
			return fmt.Errorf("%s and %s would both arrive as %s", text.Quote(c.path), text.Quote(s.Path), text.Quote(s.Name))
		}
		claims[s.Name] = claim{s.Path, info.Mode.IsDir()}
	}
	if len(claims) == 0 && missing != nil {
		return fmt.Errorf("%w: %w", transfer.ErrIncomplete, sumUp(missing))
	}
	return nil
}

// sumUp joins the first few errors into one line.
func sumUp(errs []error) error {
	const most = 4
	sum := errs[0]
	for _, err := range errs[1:min(len(errs), most)] {
		sum = fmt.Errorf("%w; %w", sum, err)
	}
	if len(errs) > most {
		sum = fmt.Errorf("%w; and %d more", sum, len(errs)-most)
	}
	return sum
}
