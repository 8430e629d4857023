package disk

import (
	"io/fs"
	"os"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
)

// An Entry is something whose attributes are read or set. If it is open, calls go
// through File, so that nothing else can take its place meanwhile.
type Entry struct {
	Dir    *Dir
	Name   string
	File   *File // may be nil
	Follow bool  // a link under Name, when reading
}

// Stat describes the entry.
func (e Entry) Stat() (Info, error) {
	if e.File != nil {
		return e.File.Stat()
	}
	return e.Dir.Stat(e.Name, e.Follow)
}

// Chmod sets the mode of what is not a link.
func (e Entry) Chmod(mode fs.FileMode) error {
	if e.File != nil {
		return e.File.Chmod(mode)
	}
	return e.Dir.Chmod(e.Name, mode)
}

// Chown sets the owner.
func (e Entry) Chown(owner Owner) error {
	if e.File != nil {
		return e.File.do("chown", func() error { return e.File.fd.chown(owner) })
	}
	return e.Dir.do("chown", e.Name, false, func(at target) error { return at.dir.chown(at.name, owner) })
}

// SetTime sets the modification time.
func (e Entry) SetTime(t time.Time) error { return e.Dir.SetTime(e.Name, t) }

// withFile calls use with the entry open, which must be a file or a directory.
func (e Entry) withFile(use func(*File) error) error {
	if e.File != nil {
		return use(e.File)
	}
	flag := os.O_RDONLY
	if e.Follow {
		flag |= Follow
	}
	f, err := e.Dir.Open(e.Name, flag, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	return use(f)
}

// An ACLKind is one of the two lists that an entry may have.
type ACLKind string

// The kinds are the names under which Linux keeps the lists.
const (
	AccessACL  ACLKind = "system.posix_acl_access"
	DefaultACL ACLKind = "system.posix_acl_default" // what is made in a directory starts with this
)

// ACL returns a list, or nil if the entry or its file system has none.
func (e Entry) ACL(kind ACLKind) (list acl.List, err error) {
	err = e.Dir.do("getacl", e.Name, e.Follow, func(at target) (err error) {
		list, err = at.getACL(kind)
		return err
	})
	return list, err
}

// SetACL sets a list, or with nil removes it. An AccessACL sets the mode too.
func (e Entry) SetACL(kind ACLKind, list acl.List) error {
	if e.File != nil {
		return e.File.do("setacl", func() error { return e.File.fd.setACL(kind, list) })
	}
	return e.Dir.do("setacl", e.Name, false, func(at target) error { return at.setACL(kind, list) })
}
