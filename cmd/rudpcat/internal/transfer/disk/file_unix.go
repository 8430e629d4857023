//go:build unix

package disk

import (
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"example.com/rudp/units"
)

// A descriptor is an open file. It is no os.File, which would cost four more system
// calls for each file, to learn that it cannot be polled.
type descriptor int

const noDescriptor descriptor = -1

func (d descriptor) close() error                    { return unix.Close(int(d)) }
func (d descriptor) truncate(size units.Bytes) error { return unix.Ftruncate(int(d), int64(size)) }
func (d descriptor) chmod(mode fs.FileMode) error    { return unix.Fchmod(int(d), UnixMode(mode)) }
func (d descriptor) chown(o Owner) error             { return unix.Fchown(int(d), int(o.User), int(o.Group)) }
func (d descriptor) sync() error                     { return unix.Fsync(int(d)) }
func (d descriptor) unlock()                         { unix.Flock(int(d), unix.LOCK_UN) }
func (d descriptor) allowHoles()                     {}

func (d descriptor) tryLock() bool {
	return unix.Flock(int(d), unix.LOCK_EX|unix.LOCK_NB) != unix.EWOULDBLOCK
}

func (d descriptor) readAt(b []byte, offset int64) (int, error) {
	n, err := unix.Pread(int(d), b, offset)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return max(n, 0), err
}

func (d descriptor) writeAt(b []byte, offset int64) (int, error) {
	n, err := unix.Pwrite(int(d), b, offset)
	if n == 0 && err == nil {
		err = io.ErrShortWrite
	}
	return max(n, 0), err
}

func (d descriptor) stat() (Info, error) {
	var s unix.Stat_t
	if err := unix.Fstat(int(d), &s); err != nil {
		return Info{}, err
	}
	return infoOf(&s), nil
}

func (d descriptor) closeDuplicate() error {
	fd, err := unix.FcntlInt(uintptr(d), unix.F_DUPFD_CLOEXEC, 3)
	if err != nil {
		return err
	}
	return unix.Close(fd)
}

// stream hands the descriptor over to an os.File.
func (d descriptor) stream(name string) *os.File { return os.NewFile(uintptr(d), name) }

// duplicate shares a descriptor that the process was started with. Its own are
// closed on exec, and are not the user's to name.
func duplicate(fd int, name string) (*os.File, error) {
	if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC != 0 {
		return nil, unix.EBADF
	}
	fd, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 3)
	if err != nil {
		return nil, err
	}
	return descriptor(fd).stream(name), nil
}
