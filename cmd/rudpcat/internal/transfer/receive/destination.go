package receive

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// A destination is the directory that a transfer writes in. All access goes down
// from root and follows no link, so no name or link leads outside.
type destination struct {
	sys     *disk.System
	path    string
	root    *disk.Dir // nil for a stream, and if nothing is to be written and the directory does not exist
	id      disk.ID   // of root
	rename  string    // the name that a single file takes, or ""
	created bool      // by this transfer
	stream  string    // the path of the pipe or device that takes a single file, or ""
	// inherited is root's default ACL.
	inherited acl.List

	// inside, if not nil, is confined to root. A sender's own paths are looked up there.
	inside           *disk.System
	linkDests        []*disk.Dir
	missingLinkDests []transfer.Path
	// sourceDirs holds the disk.IDs of the offered directories, if those are on this machine.
	sourceDirs sync.Map
}

var errStreamKeepsNothing = errors.New("--remove-source-files needs a destination that is not a pipe or a device")

// openDestination opens or makes the directory, and those that the options name. The
// caller must close it.
func openDestination(path string, p *policy, opts *Options) (*destination, error) {
	sys, err := disk.NewSystem(opts.Root, opts.Intercept)
	if err != nil {
		return nil, err
	}
	d := &destination{sys: sys, path: cmp.Or(path, ".")}
	if p.Shape == protocol.ShapeNothing {
		return d, nil
	}
	err = d.open(p, opts.AsTarget)
	if errors.Is(err, fs.ErrNotExist) && !p.Flags.Has(transfer.MakePath) {
		err = fmt.Errorf("%w (--mkpath makes the directories above it)", err)
	}
	if err != nil {
		err = fmt.Errorf("%s: %w", text.Quote(d.show(d.rename)), err)
	} else if d.stream == "" {
		err = d.openOthers(p, opts.Asked == nil)
	}
	if err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *destination) open(p *policy, asTarget bool) error {
	here := d.sys.WorkingDir()
	info, err := here.Stat(d.path, true)
	dir, name := filepath.Split(d.path)
	var missing string
	switch {
	case err != nil && !disk.LeadsNowhere(err): // it may be a directory, and must not be taken for a name
		return err
	case err == nil && info.Mode.IsDir():
	case asTarget && p.Shape.IsSingle() && name != "" && name != "." && name != "..":
		path := d.path
		d.path, d.rename = dir+".", name
		if err := d.takeAsStream(path, p); err != nil || d.stream != "" {
			return err
		}
		if _, err := here.Stat(d.path, true); p.Flags.Has(transfer.MakePath) && errors.Is(err, fs.ErrNotExist) {
			missing = dir
		}
	case err == nil:
		return errors.New("it is not a directory")
	case errors.Is(err, fs.ErrNotExist):
		missing = d.path
	default:
		return err
	}
	if missing != "" {
		if p.DryRun {
			return nil
		}
		perm := fs.ModePerm
		if p.Shape == protocol.ShapeContents { // until the first offer gives it its mode
			perm = ownerAll
		}
		d.created, err = makeDirectory(d.sys, missing, perm, p.Flags.Has(transfer.MakePath))
		if err != nil {
			return err
		}
	}
	return d.openRoot()
}

// takeAsStream looks whether a single file is to be written to a pipe or a device. One
// that is to be made anew replaces its like.
func (d *destination) takeAsStream(path string, p *policy) error {
	info, _ := d.sys.WorkingDir().LookUp(path)
	if p.Shape == protocol.ShapeSpecial && info != nil && protocol.TypeOf(info.Mode) == protocol.TypeSpecial {
		return nil
	}
	isStream, err := d.sys.IsStream(path)
	switch {
	case isStream && p.Flags.Has(transfer.RemoveSources):
		return errStreamKeepsNothing
	case isStream:
		d.stream = path
	case err != nil && !disk.LeadsNowhere(err):
		return err
	}
	return nil
}

func (d *destination) openRoot() (err error) {
	d.root, err = d.sys.WorkingDir().OpenDir(d.path, true)
	if err != nil {
		return err
	}
	info, err := d.root.Stat(".", false)
	if err != nil {
		return err
	}
	d.id = info.ID
	d.inherited, err = disk.Entry{Dir: d.root, Name: "."}.ACL(disk.DefaultACL)
	return err
}

// MakeDirectory makes a directory and its parents, if they are missing, and syncs their names.
func MakeDirectory(path string) error {
	_, err := makeDirectory(new(disk.System), path, fs.ModePerm, true)
	if err != nil {
		return fmt.Errorf("%s: %w", text.Quote(path), err)
	}
	return nil
}

// makeDirectory makes a directory whose name will last. It reports false if another
// transfer has just made it.
func makeDirectory(sys *disk.System, path string, perm fs.FileMode, withParents bool) (made bool, err error) {
	here := sys.WorkingDir()
	if info, err := here.Stat(path, true); err == nil && info.Mode.IsDir() {
		return false, nil
	}
	path = strings.TrimRightFunc(path, func(r rune) bool { return r == '/' || r == filepath.Separator })
	parent, _ := filepath.Split(path)
	err = here.Mkdir(path, perm)
	if withParents && errors.Is(err, fs.ErrNotExist) && parent != "" && parent != path {
		_, err = makeDirectory(sys, parent, fs.ModePerm, true)
		if err == nil {
			err = here.Mkdir(path, perm)
		}
	}
	if errors.Is(err, fs.ErrExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	dir, err := here.OpenDir(parent+".", true)
	if errors.Is(err, fs.ErrPermission) {
		return true, nil
	} else if err != nil {
		return true, err
	}
	defer dir.Close()
	return true, dir.Sync()
}

// openOthers opens the directories of LinkDest, and checks that of the backups.
func (d *destination) openOthers(p *policy, askedBySender bool) (err error) {
	if askedBySender && (p.LinkDest != nil || p.BackupDir != "") {
		if d.root == nil {
			return nil
		}
		d.inside, err = d.sys.Confine(d.path)
		if err != nil {
			return err
		}
	}
	for _, path := range p.LinkDest {
		dir, err := d.openOther(path)
		switch {
		case disk.IsAbsent(err):
			d.missingLinkDests = append(d.missingLinkDests, path)
		case err != nil:
			return fmt.Errorf("--link-dest %s: %w", text.Quote(string(path)), err)
		default:
			d.linkDests = append(d.linkDests, dir)
		}
	}
	if p.BackupDir == "" || !p.Flags.Has(transfer.Backup) {
		return nil
	}
	dir, err := d.openOther(p.BackupDir)
	if errors.Is(err, fs.ErrNotExist) { // it is made when it is needed
		return nil
	} else if err != nil {
		return fmt.Errorf("--backup-dir %s: %w", text.Quote(string(p.BackupDir)), err)
	}
	defer dir.Close()
	if info, _ := dir.Stat(".", false); p.Suffix == "" && info.ID == d.id && d.id != (disk.ID{}) {
		return errors.New("--backup-dir is the destination itself, so it needs a --suffix")
	}
	return nil
}

// locate returns where to look up a path of the options.
func (d *destination) locate(option transfer.Path) (*disk.System, string, error) {
	path := string(option)
	isAbsolute := filepath.IsAbs(path) || strings.HasPrefix(path, "/")
	switch {
	case d.inside != nil && (isAbsolute || !filepath.IsLocal(path)):
		return nil, "", disk.ErrOutside
	case d.inside != nil:
		return d.inside, path, nil
	case isAbsolute:
		return d.sys, path, nil
	case d.root == nil: // ".." cannot be looked up in a directory that is not there
		return d.sys, filepath.Join(d.path, path), nil
	}
	return d.sys, disk.Below(d.path, path), nil
}

func (d *destination) openOther(option transfer.Path) (*disk.Dir, error) {
	sys, path, err := d.locate(option)
	if err != nil {
		return nil, err
	}
	return sys.WorkingDir().OpenDir(path, true)
}

func (d *destination) isLinkDest(info disk.Info) bool {
	return slices.ContainsFunc(d.linkDests, func(dir *disk.Dir) bool {
		root, err := dir.Stat(".", false)
		return err != nil || root.Same(info)
	})
}

func (d *destination) close() {
	for _, dir := range append(d.linkDests, d.root) {
		if dir != nil {
			dir.Close()
		}
	}
	if d.inside != nil {
		d.inside.Close()
	}
	d.sys.Close()
}

// show returns the path by which the user knows an entry.
func (d *destination) show(path string) string {
	return filepath.Join(d.path, filepath.FromSlash(path))
}

// top returns the parent of the offers of depth 0.
func (d *destination) top() *directory {
	return &directory{path: transfer.ContentsName, absent: d.root == nil, fresh: d.created, inherited: d.inherited}
}
