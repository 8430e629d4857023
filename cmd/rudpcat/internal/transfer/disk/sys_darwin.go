package disk

import (
	"io/fs"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

func (h handle) renameNew(name, newName string) error {
	return unix.RenameatxNp(int(h), name, int(h), newName, unix.RENAME_EXCL)
}

// mknod goes by the path of the directory, as older releases of macOS have no mknodat.
func (h handle) mknod(name string, mode fs.FileMode, major, minor uint32) error {
	dir := make([]byte, unix.PathMax)
	_, _, errno := syscall.Syscall(syscall.SYS_FCNTL, uintptr(h), unix.F_GETPATH, uintptr(unsafe.Pointer(&dir[0])))
	if errno != 0 {
		return errno
	}
	path := unix.ByteSliceToString(dir) + "/" + name
	if mode.Type() == fs.ModeNamedPipe {
		return unix.Mkfifo(path, UnixMode(mode))
	}
	return unix.Mknod(path, typeBits(mode)|UnixMode(mode), int(unix.Mkdev(major, minor)))
}

// flushDrive has the drive write out its own cache, which fsync(2) does not do on macOS.
// By fcntl(2), that holds for all that has been synced on the same device.
func (d descriptor) flushDrive() error {
	_, err := unix.FcntlInt(uintptr(d), unix.F_FULLFSYNC, 0)
	return err
}

func (d descriptor) listXattrs(b []byte) (int, error) { return unix.Flistxattr(int(d), b) }

func (d descriptor) space() (Space, error) {
	var s unix.Statfs_t
	err := unix.Fstatfs(int(d), &s)
	return newSpace(int64(s.Bavail), int64(s.Bsize), int64(s.Ffree), int64(s.Files)), err
}
