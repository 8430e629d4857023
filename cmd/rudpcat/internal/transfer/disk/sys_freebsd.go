package disk

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

func (h handle) renameNew(string, string) error { return errors.ErrUnsupported }

func (h handle) mknod(name string, mode fs.FileMode, major, minor uint32) error {
	return unix.Mknodat(int(h), name, typeBits(mode)|UnixMode(mode), unix.Mkdev(major, minor))
}

func (d descriptor) listXattrs(b []byte) (int, error) {
	return unix.FlistxattrNS(int(d), unix.EXTATTR_NAMESPACE_USER, b)
}

func (d descriptor) space() (Space, error) {
	var s unix.Statfs_t
	err := unix.Fstatfs(int(d), &s)
	return newSpace(s.Bavail, int64(s.Bsize), s.Ffree, int64(s.Files)), err
}
