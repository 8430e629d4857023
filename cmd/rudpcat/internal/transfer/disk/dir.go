package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"
)

// A Dir is an open directory.
type Dir struct {
	sys *System
	h   handle
}

// WorkingDir returns the directory in which a name may be any path. It needs no Close.
func (s *System) WorkingDir() *Dir { return &Dir{s, workingDir} }

// A target is a name in a directory, as a system call takes it.
type target struct {
	dir    handle
	name   string
	follow bool
}

// do makes a call on a name. This is the one place that keeps a confined System in.
func (d *Dir) do(op, name string, follow bool, call func(target) error) error {
	return d.sys.do(Call{Op: op, Name: name}, func(c Call) error {
		switch {
		case d.sys.root == nil:
			return call(target{d.h, c.Name, follow})
		case d.h == workingDir:
			dir, name, err := d.sys.resolve(c.Name, follow)
			if err != nil {
				return err
			}
			defer dir.close()
			return call(target{dir, name, false})
		case follow:
			return ErrOutside
		}
		return call(target{d.h, c.Name, false})
	})
}

// Close cannot lose anything, as nothing is written through a Dir.
func (d *Dir) Close() { d.h.close() }

// OpenDir opens a directory, for which it needs no permission to read it on Linux.
func (d *Dir) OpenDir(name string, follow bool) (*Dir, error) {
	sub := &Dir{sys: d.sys}
	err := d.do("opendir", name, follow, func(at target) (err error) {
		sub.h, err = at.dir.openDir(at.name, at.follow)
		return err
	})
	if err != nil {
		return nil, err
	}
	return sub, nil
}

// Stat describes an entry, or with follow what it leads to.
func (d *Dir) Stat(name string, follow bool) (info Info, err error) {
	err = d.do("stat", name, follow, func(at target) (err error) {
		info, err = at.dir.stat(at.name, at.follow)
		return err
	})
	return info, err
}

// Space returns what is left of the directory's file system.
func (d *Dir) Space() (space Space, err error) {
	err = d.sys.do(Call{Op: "statfs", Name: "."}, func(c Call) (err error) {
		if c.Space != nil {
			space = *c.Space
			return nil
		}
		space, err = d.h.space()
		return err
	})
	return space, err
}

// LookUp describes an entry. A missing name gives nil and no error.
func (d *Dir) LookUp(name string) (*Info, error) {
	info, err := d.Stat(name, false)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &info, nil
}

// Names lists the directory in byte order. It leaves the reading to package os: on macOS,
// unix.ReadDirent starts anew for each part, and misses names if others are removed meanwhile.
func (d *Dir) Names() (names []string, err error) {
	f, err := d.Open(".", os.O_RDONLY|Wait, 0)
	if err != nil {
		return nil, err
	}
	listing := f.fd.stream(".")
	defer listing.Close()
	for err == nil { // in parts, so that a long list is not one long call
		err = f.do("readdir", func() error {
			part, err := listing.Readdirnames(256)
			names = append(names, part...)
			return err
		})
	}
	slices.Sort(names)
	if err == io.EOF {
		err = nil
	}
	return names, err
}

// Flags of Open, beside those of package os.
const (
	Follow = 1 << (29 + iota) // a link in the last name
	Wait                      // for the other end of a pipe, and in each read and write
)

// Open opens or creates a file.
func (d *Dir) Open(name string, flag int, perm fs.FileMode) (*File, error) {
	f := &File{sys: d.sys, name: name}
	err := d.do("open", name, flag&Follow != 0, func(at target) (err error) {
		f.fd, err = at.open(flag&^Follow, perm)
		return err
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

// ErrNotRegular reports that a name is not that of a plain file.
var ErrNotRegular = errors.New("it is not a plain file")

// OpenRegular opens an existing plain file.
func (d *Dir) OpenRegular(name string, flag int) (*File, Info, error) {
	f, err := d.Open(name, flag, 0)
	if isLinkError(err) {
		err = ErrNotRegular
	}
	if err != nil {
		return nil, Info{}, err
	}
	info, err := f.Stat()
	if err == nil && !info.Mode.IsRegular() {
		err = ErrNotRegular
	}
	if err != nil {
		f.Close()
		return nil, Info{}, err
	}
	return f, info, nil
}

// Mkdir makes a directory.
func (d *Dir) Mkdir(name string, perm fs.FileMode) error {
	return d.do("mkdir", name, false, func(at target) error { return at.dir.mkdir(at.name, perm) })
}

// Mknod makes a pipe, a socket or a device, by the type in mode.
func (d *Dir) Mknod(name string, mode fs.FileMode, major, minor uint32) error {
	return d.do("mknod", name, false, func(at target) error { return at.dir.mknod(at.name, mode, major, minor) })
}

// Symlink makes a symbolic link.
func (d *Dir) Symlink(to, name string) error {
	return d.do("symlink", name, false, func(at target) error { return at.dir.symlink(to, at.name) })
}

// Readlink returns what a link leads to.
func (d *Dir) Readlink(name string) (to string, err error) {
	err = d.do("readlink", name, false, func(at target) (err error) {
		to, err = at.dir.readlink(at.name)
		return err
	})
	return to, err
}

// Link gives an entry of from another name here.
func (d *Dir) Link(from *Dir, name, newName string) error {
	return d.sys.do(Call{Op: "link", Name: name, NewName: newName}, func(c Call) error { return d.h.link(from.h, c.Name, c.NewName) })
}

// Rename moves an entry onto a name, atomically.
func (d *Dir) Rename(name, newName string) error { return d.Move(d, name, newName) }

// Move is Rename, for an entry of from.
func (d *Dir) Move(from *Dir, name, newName string) error {
	return d.sys.do(Call{Op: "rename", Name: name, NewName: newName}, func(c Call) error { return d.h.move(from.h, c.Name, c.NewName) })
}

// RenameNew is Rename, but fails with fs.ErrExist if the name is taken.
func (d *Dir) RenameNew(name, newName string) error {
	err := d.sys.do(Call{Op: "rename", Name: name, NewName: newName}, func(c Call) error { return d.h.renameNew(c.Name, c.NewName) })
	if !IsRefusal(err) {
		return err
	}
	if taken, err := d.LookUp(newName); err != nil {
		return err
	} else if taken != nil {
		return fs.ErrExist
	}
	return d.Rename(name, newName)
}

// Remove removes what is not a directory.
func (d *Dir) Remove(name string) error {
	return d.do("unlink", name, false, func(at target) error { return at.dir.remove(at.name, false) })
}

// RemoveDir removes an empty directory.
func (d *Dir) RemoveDir(name string) error {
	return d.do("rmdir", name, false, func(at target) error { return at.dir.remove(at.name, true) })
}

// Chmod sets the mode of what is not a link.
func (d *Dir) Chmod(name string, mode fs.FileMode) error {
	return d.do("chmod", name, false, func(at target) error { return at.dir.chmod(at.name, mode) })
}

// SetTime sets an entry's modification time.
func (d *Dir) SetTime(name string, t time.Time) error {
	return d.do("settime", name, false, func(at target) error { return at.dir.setTime(at.name, t) })
}
