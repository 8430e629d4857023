package walk

import (
	"cmp"
	"io/fs"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// An origin is a local entry that is to have some name at the destination.
type origin struct {
	in     *disk.Place // nil for the working directory
	name   string      // in that directory
	path   string      // as the user knows it
	rank   int         // of its source; the first keeps a name
	levels int         // how far below a directory to go
	device uint64      // of its source

	named   bool // by the user, and not found in a directory
	implied bool // it only leads to what was named
	follow  bool
	stream  bool
	info    disk.Info
}

// A request holds what the sources name at one path of the destination, and below
// it. All of them make one tree, so that each directory is offered once.
type request struct {
	origins []origin
	below   map[string]*request
	implied bool // one of the origins is
}

func (r *request) child(name string) *request {
	if r.below[name] == nil {
		if r.below == nil {
			r.below = make(map[string]*request)
		}
		r.below[name] = new(request)
	}
	return r.below[name]
}

func (r *request) imply(path string, rank int) {
	if !r.implied {
		r.implied = true
		r.origins = append(r.origins, origin{name: path, path: path, rank: rank, named: true, implied: true, follow: true})
	}
}

// Roots is what a walk starts from.
type Roots struct {
	options *transfer.Options
	sys     *disk.System
	tree    request
	Shape   protocol.Shape
	paths   []string // of the sources that are directories
}

// FindRoots looks at each source, and announces those that cannot be sent.
func FindRoots(options *transfer.Options, sys *disk.System, sources []Source, announce func(transfer.Notice)) *Roots {
	r := &Roots{options: options, sys: sys}
	lacking := false
	sources = expandWildcards(sys, sources, func(path string, err error) {
		lacking = true
		announce(transfer.NewNotice(transfer.SeverityFailure, transfer.ContentsName, path, err))
	})
	selected := selections(options, sources)
	alone := len(selected) == 1 && !lacking
	found := 0
	for rank, s := range selected {
		o := origin{name: s.path, path: s.path, rank: rank, levels: s.levels, named: true, follow: options.Flags.Has(transfer.CopyLinks)}
		path := cmp.Or(strings.Join(s.names, "/"), transfer.ContentsName)
		err := s.err
		if err == nil {
			err = r.describeNamed(&o, alone)
		}
		if err != nil {
			announce(transfer.NewNotice(transfer.SeverityFailure, path, s.path, err))
			lacking = true
			continue
		}
		found++
		isDir := o.info.Mode.IsDir()
		if alone && !isDir && len(s.names) == 1 && !s.withBase {
			r.Shape = protocol.ShapeFile
			if !o.stream && protocol.TypeOf(o.info.Mode) == protocol.TypeSpecial {
				r.Shape = protocol.ShapeSpecial
			}
		}
		if len(s.names) == 0 || !options.Filter.Excludes(path, isDir) {
			r.add(s, o)
		}
	}
	switch {
	case len(r.tree.origins) > 0:
		r.Shape = protocol.ShapeContents
	case lacking && found == 0:
		r.Shape = protocol.ShapeNothing
	}
	return r
}

// add puts a source in the tree, with the directories that lead to it.
func (r *Roots) add(s selection, o origin) {
	at, path := &r.tree, s.base
	for i, name := range s.names {
		if i > 0 || s.withBase {
			at.imply(cmp.Or(path, "."), o.rank)
		}
		at, path = at.child(name), disk.Below(path, name)
	}
	at.origins = append(at.origins, o)
	if o.info.Mode.IsDir() {
		r.paths = append(r.paths, o.path)
	}
}

// describeNamed finds out what a source is. A descriptor is always read. A pipe or a
// device is read only if it is the one source, as a shell's * may have named it beside
// others, and only if no flag asks for such files to be made anew.
func (r *Roots) describeNamed(o *origin, alone bool) (err error) {
	isDescriptor := r.sys.IsDescriptor(o.path)
	o.follow = o.follow || isDescriptor
	o.info, err = r.sys.WorkingDir().Stat(o.path, o.follow)
	o.device = o.info.ID.Device
	flags, mode := r.options.Flags, o.info.Mode
	if err != nil || mode.IsDir() || !isDescriptor && (mode.IsRegular() || !alone || flags.Has(transfer.FilesFrom) || flags.Makes(mode)) {
		return err
	}
	if !isDescriptor && mode.Type() == fs.ModeSymlink && flags.Has(transfer.Specials) { // as in rsync, it stays a link
		return nil
	}
	o.stream, err = r.sys.IsStream(o.path)
	if mode.Type() == fs.ModeSymlink && (disk.LeadsNowhere(err) || err == disk.ErrOutside) {
		return nil
	}
	return err
}
