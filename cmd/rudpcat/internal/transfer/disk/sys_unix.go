//go:build unix

package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"example.com/rudp/units"
)

// A handle is a directory's descriptor.
type handle int

const (
	workingDir       handle = unix.AT_FDCWD
	syncsDirectories        = true
)

// Umask holds the permissions that new files do not get. Reading it means
// setting it, which is safe only before other goroutines run.
var Umask = func() fs.FileMode {
	mask := unix.Umask(0o077)
	unix.Umask(mask)
	return fs.FileMode(mask)
}()

func unless(follow bool, flag int) int {
	if follow {
		return 0
	}
	return flag
}

func (h handle) close() { unix.Close(int(h)) }

func (h handle) openDir(name string, follow bool) (handle, error) {
	fd, err := unix.Openat(int(h), name, searchOnly|unix.O_DIRECTORY|unix.O_CLOEXEC|unless(follow, unix.O_NOFOLLOW), 0)
	return handle(fd), err
}

func (t target) open(flag int, perm fs.FileMode) (descriptor, error) {
	flag = flag&^Wait | unless(t.follow, unix.O_NOFOLLOW) | unless(flag&Wait != 0, unix.O_NONBLOCK)
	fd, err := unix.Openat(int(t.dir), t.name, flag|unix.O_CLOEXEC|unix.O_NOCTTY|largeFile, UnixMode(perm))
	return descriptor(fd), err
}

// openBeneath opens a directory by a path that cannot leave root.
func openBeneath(root *os.Root, path string) (handle, error) {
	f, err := root.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return workingDir, err
	}
	defer f.Close()
	return handle(f.Fd()).openDir(".", false)
}

func (h handle) space() (Space, error) { return descriptor(h).space() }

// StoredMode returns the part of a mode that this system keeps.
func StoredMode(mode fs.FileMode) fs.FileMode { return mode }

// IsLocalName reports whether this system takes a name as it is written.
func IsLocalName(name string) bool { return filepath.IsLocal(name) && filepath.Base(name) == name }

// isLinkError reports whether an open failed because the name is a link's.
func isLinkError(err error) bool { return err == unix.ELOOP || err == unix.EMLINK }

var fileTypes = map[uint32]fs.FileMode{
	unix.S_IFDIR: fs.ModeDir, unix.S_IFLNK: fs.ModeSymlink, unix.S_IFIFO: fs.ModeNamedPipe, unix.S_IFSOCK: fs.ModeSocket,
	unix.S_IFBLK: fs.ModeDevice, unix.S_IFCHR: fs.ModeDevice | fs.ModeCharDevice,
}

// typeBits returns the type of a pipe, a socket or a device as mknod(2) takes it.
func typeBits(mode fs.FileMode) uint32 {
	for bits, typ := range fileTypes {
		if typ == mode.Type() {
			return bits
		}
	}
	return unix.S_IFMT // which is no type
}

func infoOf(s *unix.Stat_t) Info {
	info := Info{
		Mode: FileMode(uint32(s.Mode)) | fileTypes[uint32(s.Mode)&unix.S_IFMT],
		Size: units.Bytes(s.Size), Allocated: units.Bytes(s.Blocks) * 512,
		ModTime: time.Unix(s.Mtim.Unix()), ChangeTime: time.Unix(s.Ctim.Unix()),
		ID: ID{uint64(s.Dev), uint64(s.Ino)}, Links: uint64(s.Nlink), Owner: Owner{int64(s.Uid), int64(s.Gid)},
	}
	if info.Mode&fs.ModeDevice != 0 { // for a pipe the field is undefined, and FreeBSD makes no pipe with a number
		info.Major, info.Minor = unix.Major(uint64(s.Rdev)), unix.Minor(uint64(s.Rdev))
	}
	return info
}

func (h handle) stat(name string, follow bool) (Info, error) {
	var s unix.Stat_t
	if err := unix.Fstatat(int(h), name, &s, unless(follow, unix.AT_SYMLINK_NOFOLLOW)); err != nil {
		return Info{}, err
	}
	return infoOf(&s), nil
}

func (h handle) mkdir(name string, perm fs.FileMode) error {
	return unix.Mkdirat(int(h), name, UnixMode(perm))
}

func (h handle) symlink(target, name string) error { return unix.Symlinkat(target, int(h), name) }

func (h handle) readlink(name string) (string, error) {
	for size := 256; ; size *= 4 {
		b := make([]byte, size)
		if n, err := unix.Readlinkat(int(h), name, b); err != nil {
			return "", err
		} else if n < size {
			return string(b[:n]), nil
		}
	}
}

func (h handle) link(from handle, name, newName string) error {
	return unix.Linkat(int(from), name, int(h), newName, 0)
}

func (h handle) move(from handle, name, newName string) error {
	return unix.Renameat(int(from), name, int(h), newName)
}

func (h handle) remove(name string, isDir bool) error {
	return unix.Unlinkat(int(h), name, unless(!isDir, unix.AT_REMOVEDIR))
}

func (h handle) chmod(name string, mode fs.FileMode) error {
	err := unix.Fchmodat(int(h), name, UnixMode(mode), unix.AT_SYMLINK_NOFOLLOW)
	if err == unix.EOPNOTSUPP || err == unix.EPERM { // Linux before 6.6, or a sandbox that knows no later
		return h.chmodByDescriptor(name, mode)
	}
	return err
}

func (h handle) chown(name string, o Owner) error {
	return unix.Fchownat(int(h), name, int(o.User), int(o.Group), unix.AT_SYMLINK_NOFOLLOW)
}

func (h handle) setTime(name string, t time.Time) error {
	modified, err := unix.TimeToTimespec(t)
	if err != nil {
		return errors.ErrUnsupported // beyond a 32-bit time
	}
	// Some FUSE file systems ignore a call that leaves the access time out.
	accessed := unix.NsecToTimespec(time.Now().UnixNano())
	return unix.UtimesNanoAt(int(h), name, []unix.Timespec{accessed, modified}, unix.AT_SYMLINK_NOFOLLOW)
}

// IsFull reports whether err says that a disk or a quota is full.
func IsFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// IsBadName reports whether err says that no file can have such a name.
func IsBadName(err error) bool { return errors.Is(err, unix.ENAMETOOLONG) }

// IsOverQuota reports whether err says that a quota is full, of which Space knows nothing.
func IsOverQuota(err error) bool { return errors.Is(err, unix.EDQUOT) }

// OpenFileLimit returns how many descriptors the process may have.
func OpenFileLimit() int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return 256
	}
	return int64(min(limit.Cur, 1<<20))
}
