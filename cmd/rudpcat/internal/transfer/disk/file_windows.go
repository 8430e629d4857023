package disk

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/windows"

	"example.com/rudp/units"
)

// A descriptor is an open file.
type descriptor struct{ file *os.File }

var noDescriptor descriptor

func (d descriptor) handle() windows.Handle { return windows.Handle(d.file.Fd()) }

func (d descriptor) close() error                            { return d.file.Close() }
func (d descriptor) truncate(size units.Bytes) error         { return d.file.Truncate(int64(size)) }
func (d descriptor) chmod(mode fs.FileMode) error            { return d.file.Chmod(mode) }
func (d descriptor) chown(Owner) error                       { return errors.ErrUnsupported }
func (d descriptor) readAt(b []byte, at int64) (int, error)  { return d.file.ReadAt(b, at) }
func (d descriptor) writeAt(b []byte, at int64) (int, error) { return d.file.WriteAt(b, at) }
func (d descriptor) stream(string) *os.File                  { return d.file }

// sync opens a file anew that is open only for reading, as Windows does not sync through such a handle.
func (d descriptor) sync() error {
	if err := d.file.Sync(); !errors.Is(err, windows.ERROR_ACCESS_DENIED) {
		return err
	}
	writable, err := os.OpenFile(d.file.Name(), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer writable.Close()
	return writable.Sync()
}

func (d descriptor) stat() (Info, error) {
	found, err := d.file.Stat()
	if err != nil {
		return Info{}, err
	}
	return identify(PortableInfo(found), d.handle()), nil
}

// closeDuplicate has nothing to find: here errors show when a file is synced.
func (d descriptor) closeDuplicate() error { return nil }

// allowHoles marks the file as sparse. Where that fails, the system writes the zeros.
func (d descriptor) allowHoles() {
	var returned uint32
	windows.DeviceIoControl(d.handle(), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, &returned, nil)
}

// lockedByte lies beyond any content, because Windows' locks stop readers too.
func lockedByte() *windows.Overlapped { return &windows.Overlapped{OffsetHigh: 1 << 30} }

func (d descriptor) tryLock() bool {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	return windows.LockFileEx(d.handle(), flags, 0, 1, 0, lockedByte()) != windows.ERROR_LOCK_VIOLATION
}

func (d descriptor) unlock() { windows.UnlockFileEx(d.handle(), 0, 1, 0, lockedByte()) }

func duplicate(fd int, name string) (*os.File, error) {
	standard := []*os.File{os.Stdin, os.Stdout, os.Stderr}
	if fd >= len(standard) {
		return nil, windows.ERROR_INVALID_HANDLE
	}
	var h windows.Handle
	self := windows.CurrentProcess()
	if err := windows.DuplicateHandle(self, windows.Handle(standard[fd].Fd()), self, &h, 0, false, windows.DUPLICATE_SAME_ACCESS); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(h), name), nil
}
