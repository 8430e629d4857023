// Package walk finds the entries that a transfer is to send, and describes each in an offer.
package walk

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"slices"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/accounts"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/filter"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

var (
	ErrVanished     = errors.New("it vanished before it could be read")
	errDanglingLink = errors.New("the link leads nowhere")
	errSpecial      = errors.New("not copied: a pipe or device is read only as the one source, and made anew only with -a")
)

// A walker finds the entries to send, in the order of their offers. Its methods that walk
// report whether to go on.
type walker struct {
	Flags    transfer.Flags
	filter   *filter.Rules
	dirs     *disk.Cursor
	yield    func(*Entry) bool
	announce func(transfer.Notice) // of an entry that cannot be sent

	roots      *Roots
	ancestors  []disk.Info
	linkGroups map[disk.Identity]int64
	laterNames map[disk.Identity][]string // see findLaterNames
	accounts   accounts.Table
	vanished   bool // some entry has
}

func (r *Roots) newWalker(announce func(transfer.Notice), yield func(*Entry) bool) *walker {
	return &walker{Flags: r.options.Flags, filter: &r.options.Filter, dirs: disk.NewCursor(r.sys.WorkingDir()), yield: yield, announce: announce,
		roots: r, linkGroups: make(map[disk.Identity]int64), accounts: accounts.Table{Numeric: r.options.Flags.Has(transfer.NumericIDs)}}
}

// Entries yields what is to be sent, in the order of the offers. It announces what cannot be.
func (r *Roots) Entries(announce func(transfer.Notice)) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		w := r.newWalker(announce, yield)
		if !w.walkAll() || !w.vanished {
			return
		}
		// Short-lived files are one thing, and a whole source that has gone is another.
		for _, path := range r.paths {
			if _, err := r.sys.WorkingDir().Stat(path, false); err != nil {
				announce(transfer.NewNotice(transfer.SeverityFailure, transfer.ContentsName, path, err))
			}
		}
	}
}

// fail announces a source that cannot be sent as path.
func (w *walker) fail(path string, o *origin, err error) {
	if !o.named && errors.Is(err, fs.ErrNotExist) {
		w.vanished = true
		w.announce(transfer.NewNotice(transfer.SeverityVanished, path, o.path, ErrVanished))
		return
	}
	w.announce(transfer.NewNotice(transfer.SeverityFailure, path, o.path, err))
}

// keep offers a name that is not copied, so that it is not deleted either.
func (w *walker) keep(depth int, path, name string) bool {
	if !w.Flags.Has(transfer.Delete) || name == transfer.ContentsName || len(name) > protocol.MaxName || len(path) > protocol.MaxPath {
		return true
	}
	return w.yield(&Entry{Offer: protocol.Offer{Depth: depth, Name: name, Path: path, Type: protocol.TypeKept}})
}

// A candidate is a name at the destination, with the local entries that claim it.
type candidate struct {
	name    string
	origins []origin
	asked   *request // may be nil
	failed  bool     // one of its origins could not be looked at
}

// A claim is a name in the listing of one of the directories that are merged.
type claim struct {
	name string
	dir  *origin // nil if a source names it
	in   *disk.Place
}

func (w *walker) walkAll() bool {
	defer w.dirs.Close()
	tree := &w.roots.tree
	if len(tree.origins) == 0 {
		return w.walkBelow(0, transfer.ContentsName, nil, tree)
	}
	top := candidate{name: transfer.ContentsName, asked: tree}
	top.origins, _ = w.resolve(transfer.ContentsName, tree.origins)
	return w.walk(0, transfer.ContentsName, top)
}

// walkBelow visits what the listings and the sources put in the directory at path.
func (w *walker) walkBelow(depth int, path string, claims []claim, asked *request) bool {
	var named map[string]*request
	if asked != nil {
		named = asked.below
	}
	for name := range named {
		claims = append(claims, claim{name: name})
	}
	slices.SortStableFunc(claims, func(a, b claim) int { return strings.Compare(a.name, b.name) })

	var postponed []candidate // see SortKey
	for len(claims) > 0 {
		c := candidate{name: claims[0].name, asked: named[claims[0].name]}
		for ; len(claims) > 0 && claims[0].name == c.name; claims = claims[1:] {
			if dir := claims[0].dir; dir == nil {
				c.origins = append(c.origins, c.asked.origins...)
			} else {
				c.origins = append(c.origins, origin{in: claims[0].in, name: c.name, path: disk.Below(dir.path, c.name),
					rank: dir.rank, levels: dir.levels - 1, device: dir.device, follow: w.Flags.Has(transfer.CopyLinks)})
			}
		}
		childPath := protocol.JoinPath(path, c.name)
		c.origins, c.failed = w.resolve(childPath, c.origins)
		if w.Flags.Has(transfer.HardLinks) && len(c.origins) > 0 && c.origins[0].info.Mode.IsDir() {
			postponed = append(postponed, c)
		} else if !w.walk(depth, childPath, c) {
			return false
		}
	}
	slices.SortFunc(postponed, func(a, b candidate) int {
		return strings.Compare(w.Flags.SortKey(a.name, true), w.Flags.SortKey(b.name, true))
	})
	for _, c := range postponed {
		if !w.walk(depth, protocol.JoinPath(path, c.name), c) {
			return false
		}
	}
	return true
}

// resolve returns the origins that are to be sent as path. Directories merge, even two
// that seem to be one. Otherwise the first source keeps the name, so that a rerun leaves
// the same file.
func (w *walker) resolve(path string, origins []origin) (kept []origin, failed bool) {
	slices.SortStableFunc(origins, func(a, b origin) int { return cmp.Compare(a.rank, b.rank) })
	for _, o := range origins {
		wanted, err := w.describe(path, &o)
		switch {
		case err != nil:
			w.fail(path, &o, err)
			failed = true
		case !wanted:
		case len(kept) == 0 || kept[0].info.Mode.IsDir() && o.info.Mode.IsDir():
			kept = append(kept, o)
		case !kept[0].info.Identical(o.info):
			w.fail(path, &o, fmt.Errorf("%s has taken that name at the destination", text.Quote(kept[0].path)))
		}
	}
	return kept, failed
}

// describe fills in o.info, and reports whether o is to be sent.
func (w *walker) describe(path string, o *origin) (wanted bool, err error) {
	if o.named && !o.implied {
		return true, nil
	}
	dir, err := w.dirs.Open(o.in)
	if err == nil {
		o.info, err = dir.Stat(o.name, o.follow)
		if o.follow && errors.Is(err, fs.ErrNotExist) {
			if link, _ := dir.LookUp(o.name); link != nil {
				err = errDanglingLink
			}
		}
	}
	switch {
	case o.implied:
		return err == nil, err
	case err == nil:
		return !w.filter.Excludes(path, o.info.Mode.IsDir()), nil
	case w.filter.Excludes(path, false) && w.filter.Excludes(path, true):
		return false, nil
	}
	return false, err
}

// walk visits an entry, and all below it.
func (w *walker) walk(depth int, path string, c candidate) bool {
	if len(c.origins) == 0 {
		return !c.failed || w.keep(depth, path, c.name)
	}
	o := &c.origins[0]
	e := &Entry{
		Offer:    protocol.Offer{Depth: depth, Name: c.name, Path: path, Type: protocol.TypeOf(o.info.Mode)},
		Location: Location{o.in, o.name, o.path, o.follow},
	}
	if w.leavesOut(e, o) {
		return w.keep(depth, path, c.name)
	}
	if err := w.fill(e, o); err != nil {
		w.fail(path, o, err)
		return w.keep(depth, path, c.name)
	}
	if e.Type == protocol.TypeFile && partial.IsName(e.Name) {
		w.announce(transfer.Warning(o.path, "a copy into its directory was broken off, so the source may lack files"))
	}
	if e.Type != protocol.TypeDir {
		return w.yield(e)
	}
	claims, whole := w.list(path, c.origins)
	e.Complete = whole && !c.failed && w.Flags.Has(transfer.Delete)
	if !w.yield(e) {
		return false
	}
	if !o.implied {
		w.ancestors = append(w.ancestors, o.info)
		defer func() { w.ancestors = w.ancestors[:len(w.ancestors)-1] }()
	}
	return w.walkBelow(depth+1, path, claims, c.asked)
}

// leavesOut reports whether the flags leave out an entry of this kind, and says so.
func (w *walker) leavesOut(e *Entry, o *origin) bool {
	switch {
	case e.Type == protocol.TypeDir:
		return w.Flags.Has(transfer.SkipMountPoints) && !o.named && w.isMountPoint(o)
	case e.Type != protocol.TypeSpecial || o.stream || w.Flags.Makes(o.info.Mode):
		return false
	case o.named:
		w.fail(e.Path, o, errSpecial)
	default:
		w.announce(transfer.Warning(o.path, "skipped: not a file, directory or link"))
	}
	return true
}

func (w *walker) isMountPoint(o *origin) bool {
	return w.Flags.Has(transfer.OneFileSystem) && o.info.ID.Device != o.device
}

// list reads the directories that merge at path. It reports whether they hold nothing else.
func (w *walker) list(path string, origins []origin) (claims []claim, whole bool) {
	failed := false
	for i := range origins {
		o := &origins[i]
		if o.levels == 0 || w.isMountPoint(o) {
			continue
		}
		place := o.in.Below(o.name, o.follow)
		var names []string
		dir, err := w.dirs.Open(place)
		if err == nil {
			names, err = dir.Names()
		}
		if err != nil {
			w.fail(path, o, err)
			failed = true
		}
		whole = true
		claims = slices.Grow(claims, len(names))
		for _, name := range names {
			claims = append(claims, claim{name, o, place})
		}
	}
	return claims, whole && !failed
}
