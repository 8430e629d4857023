package disk

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"example.com/rudp/units"
)

const (
	searchOnly = unix.O_PATH
	largeFile  = unix.O_LARGEFILE
)

func (h handle) renameNew(name, newName string) error {
	return unix.Renameat2(int(h), name, int(h), newName, unix.RENAME_NOREPLACE)
}

func (h handle) mknod(name string, mode fs.FileMode, major, minor uint32) error {
	return unix.Mknodat(int(h), name, typeBits(mode)|UnixMode(mode), int(unix.Mkdev(major, minor)))
}

// chmodByDescriptor pins the entry first, so that no link can take its place.
func (h handle) chmodByDescriptor(name string, mode fs.FileMode) error {
	f, err := target{h, name, false}.open(unix.O_PATH, 0)
	if err != nil {
		return err
	}
	defer f.close()
	if info, err := f.stat(); err != nil {
		return err
	} else if info.Mode.Type() == fs.ModeSymlink {
		return unix.ELOOP
	}
	if err := unix.Chmod("/proc/self/fd/"+strconv.Itoa(int(f)), UnixMode(mode)); err != unix.ENOENT {
		return err
	}
	readable, err := target{h, name, false}.open(os.O_RDONLY, 0) // there is no /proc
	if err != nil {
		return err
	}
	defer readable.close()
	return readable.chmod(mode)
}

// syncDevice syncs the whole of the file's file system, if that is a local one. On FUSE
// and network file systems the call succeeds without asking the server.
func (d descriptor) syncDevice() error {
	var s unix.Statfs_t
	if err := unix.Fstatfs(int(d), &s); err != nil {
		return err
	}
	const zfsMagic = 0x2fc12fc1
	switch uint32(s.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, zfsMagic,
		unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC:
		return unix.Syncfs(int(d))
	}
	return errors.ErrUnsupported
}

// writebackError returns what went wrong with the file in syncDevice, which reports
// nothing itself before Linux 5.8.
func (d descriptor) writebackError() error {
	return unix.SyncFileRange(int(d), 0, 0, unix.SYNC_FILE_RANGE_WAIT_AFTER)
}

func (d descriptor) startWriteback(offset, length units.Bytes) {
	unix.SyncFileRange(int(d), int64(offset), int64(length), unix.SYNC_FILE_RANGE_WRITE)
}

func (d descriptor) uncache(offset, length units.Bytes) {
	unix.Fadvise(int(d), int64(offset), int64(length), unix.FADV_DONTNEED)
}

func (d descriptor) nextData(offset units.Bytes) units.Bytes {
	next, err := unix.Seek(int(d), int64(offset), unix.SEEK_DATA)
	if err == unix.ENXIO {
		return math.MaxInt64
	}
	return units.Bytes(next)
}

func (d descriptor) space() (Space, error) {
	var s unix.Statfs_t
	err := unix.Fstatfs(int(d), &s)
	if err == nil && s.Blocks == 0 { // as on a FUSE file system that keeps no counts
		err = errors.ErrUnsupported
	}
	free := s.Bavail
	if os.Geteuid() == 0 { // root may use the reserved blocks
		free = s.Bfree
	}
	return newSpace(int64(free), int64(s.Frsize), int64(s.Ffree), int64(s.Files)), err
}

func (d descriptor) listXattrs(b []byte) (int, error) { return unix.Flistxattr(int(d), b) }

// Machine names the running system, within which an ID is unique.
func Machine() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(id)
}
