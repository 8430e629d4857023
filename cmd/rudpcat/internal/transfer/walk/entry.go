package walk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// An Entry has been offered, and waits its turn to be sent.
type Entry struct {
	protocol.Offer
	Location
	Identity disk.Identity
}

// A Location says where a source is.
type Location struct {
	In     *disk.Place
	Local  string // its name there
	Source string // its path, as the user knows it
	Follow bool
}

// Open opens a file whose name may have become a pipe's or a link's since the walk.
func (w Location) Open(dirs *disk.Cursor) (*disk.File, disk.Info, error) {
	dir, err := dirs.Open(w.In)
	if err != nil {
		return nil, disk.Info{}, err
	}
	if w.Follow {
		return dir.OpenRegular(w.Local, os.O_RDONLY|disk.Follow)
	}
	return dir.OpenRegular(w.Local, os.O_RDONLY)
}

var (
	errNameTooLong = errors.New("the name is too long for the file protocol")
	errManyXattrs  = fmt.Errorf("its extended attributes and ACLs are over the limit of %d KiB", protocol.MaxXattrs>>10)
	errManyGroups  = fmt.Errorf("more than %d files have hard links", protocol.MaxLinkGroups)
	errLoop        = errors.New("it leads back to a directory above it")
)

// fill completes an offer, with what the flags ask for.
func (w *walker) fill(e *Entry, o *origin) error {
	if o.stream {
		return w.fillStream(e, o)
	}
	dir, err := w.dirs.Open(o.in)
	if err != nil {
		return err
	}
	at := disk.Entry{Dir: dir, Name: o.name, Follow: o.follow}
	if err := w.fillByType(e, at, o.info); err != nil {
		return err
	}
	if len(e.Name) > protocol.MaxName || len(e.Path) > protocol.MaxPath || len(e.Target) > protocol.MaxPath {
		return errNameTooLong
	}
	if err := w.fillAttributes(e, at, o.info); err != nil {
		return err
	}
	// InPlace must know which names are one file, or it would write that file twice.
	if w.Flags.Has(transfer.HardLinks|transfer.InPlace) && e.Type != protocol.TypeDir && o.info.Links > 1 {
		return w.joinLinkGroup(e)
	}
	return nil
}

// fillStream offers the mode that a shell's > would give on this machine. A file, a disk or
// a named pipe has readers of its own, and its copy gets no others.
func (w *walker) fillStream(e *Entry, o *origin) error {
	e.Type = protocol.TypeFile
	e.Stream = true
	e.Mode = 0o666 &^ disk.Umask
	e.ModTime = time.Now()
	source, err := w.roots.sys.WorkingDir().Stat(o.path, true)
	if err != nil {
		return err
	}
	isStored := source.Mode.IsRegular() || source.Mode.Type() == fs.ModeDevice
	if !isStored && w.roots.sys.IsDescriptor(o.path) { // the mode of a shell's pipe or terminal is nobody's choice
		return nil
	}
	access, err := disk.Entry{Dir: w.roots.sys.WorkingDir(), Name: o.path, Follow: true}.ACL(disk.AccessACL)
	e.Mode &= access.Strip(source.Mode) | 0o600
	return err
}

func (w *walker) fillByType(e *Entry, at disk.Entry, info disk.Info) (err error) {
	e.Mode, e.ModTime = info.Mode, info.ModTime
	e.Identity = info.Identity()
	if e.Type == protocol.TypeDir || w.Flags.Has(transfer.RemoveSources) {
		e.ID, e.Changed = info.ID, info.ChangeTime.UnixNano()
	}
	switch e.Type {
	case protocol.TypeFile:
		e.Size = info.Size
		if info.HasHoles() && info.Allocated > 0 { // some file systems count no blocks at all
			e.Holes = info.Size - info.Allocated
		}
	case protocol.TypeDir:
		if w.Flags.Has(transfer.CopyLinks) && slices.ContainsFunc(w.ancestors, info.Identical) {
			return errLoop
		}
	case protocol.TypeLink:
		e.Mode = fs.ModePerm
		e.Target, err = at.Dir.Readlink(at.Name)
	default:
		e.Major, e.Minor = info.Major, info.Minor
	}
	return err
}

func (w *walker) fillAttributes(e *Entry, at disk.Entry, info disk.Info) (err error) {
	if (w.Flags.Has(transfer.Owners|transfer.Groups) || disk.IsForGroup(info.Mode)) && info.Owner.User != disk.NoID {
		e.Owner = w.accounts.NameOwner(info.Owner)
	}
	if w.Flags.Has(transfer.Xattrs) && e.HasXattrs() {
		e.Xattrs, err = at.Xattrs(protocol.IsCopiedXattr)
	}
	if err == nil && e.Type != protocol.TypeLink {
		err = w.fillACLs(e, at)
	}
	if e.AttributesCost() > protocol.MaxXattrs {
		return errManyXattrs
	}
	return err
}

// fillACLs offers the lists under ACLs. Otherwise it narrows the mode, which by itself
// would give the whole group what the list gives only to some.
func (w *walker) fillACLs(e *Entry, at disk.Entry) error {
	if !w.Flags.Has(transfer.ACLs) && e.Mode&0o077 == 0 {
		return nil
	}
	access, err := at.ACL(disk.AccessACL)
	if !w.Flags.Has(transfer.ACLs) {
		e.Mode = access.Strip(e.Mode)
		return err
	}
	var inherited acl.List
	if err == nil && e.Type == protocol.TypeDir {
		inherited, err = at.ACL(disk.DefaultACL)
	}
	if access != nil || inherited != nil {
		e.ACLs = &protocol.OfferedACLs{Access: w.accounts.NameACL(access), Inherited: w.accounts.NameACL(inherited)}
	}
	return err
}

// joinLinkGroup numbers the files that have several names. The first name to be offered
// is the file's leader. Only that is sent, and the others become links to it.
func (w *walker) joinLinkGroup(e *Entry) error {
	e.LinkGroup = w.linkGroups[e.Identity]
	if e.LinkGroup != 0 {
		return nil
	}
	if len(w.linkGroups) == protocol.MaxLinkGroups {
		return errManyGroups
	}
	e.LinkGroup = int64(len(w.linkGroups) + 1)
	w.linkGroups[e.Identity] = e.LinkGroup
	if w.laterNames == nil && w.Flags.Has(transfer.HardLinks) {
		w.laterNames = w.findLaterNames()
	}
	e.Siblings = w.laterNames[e.Identity]
	delete(w.laterNames, e.Identity)
	return nil
}

// findLaterNames walks all the sources ahead, for the paths that follow each leader.
// Where a leader is new at the destination, one of those may have its content.
func (w *walker) findLaterNames() map[disk.Identity][]string {
	names := make(map[disk.Identity][]string)
	seen := int64(0)
	ahead := w.roots.newWalker(func(transfer.Notice) {}, func(e *Entry) bool {
		if e.LinkGroup > seen {
			seen = e.LinkGroup
		} else if e.LinkGroup != 0 && len(names[e.Identity]) < protocol.MaxSiblings && len(e.Path) <= protocol.MaxSiblingPath {
			names[e.Identity] = append(names[e.Identity], e.Path)
		}
		return true
	})
	ahead.Flags &^= transfer.Owners | transfer.Groups | transfer.Xattrs
	ahead.laterNames = make(map[disk.Identity][]string)
	ahead.walkAll()
	return names
}
