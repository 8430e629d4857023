package disk

import (
	"errors"
	"os"
	"runtime"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/rudp/cmd/rudpcat/internal/transfer/acl"
)

// HasACLs reports whether POSIX ACLs are read and set on this system.
const HasACLs = true

// path names the target through its open directory. That needs no permission to read
// it, and does not open a device.
func (t target) path() string {
	if t.dir == workingDir {
		return t.name
	}
	return "/proc/self/fd/" + strconv.Itoa(int(t.dir)) + "/" + t.name
}

// withoutProc is for a path that was not found. It calls use with the target open, in
// case /proc is what is missing.
func (t target) withoutProc(use func(descriptor) error) error {
	info, err := t.dir.stat(t.name, t.follow)
	if err != nil {
		return err
	}
	if !info.Mode.IsRegular() && !info.Mode.IsDir() {
		return errors.ErrUnsupported
	}
	fd, err := t.open(os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer fd.close()
	return use(fd)
}

func isNoACL(err error) bool { return err == unix.ENODATA || errors.Is(err, errors.ErrUnsupported) }

// getXattr is called for nearly every source. getxattrat(2) takes a fifth of the time of a
// path through /proc.
func (t target) getXattr(name string, value []byte) (int, error) {
	n, err := t.getXattrAt(name, value)
	switch {
	case err != unix.ENOSYS && err != unix.EPERM: // Linux before 6.13, or a sandbox that knows no later
		return n, err
	case t.follow:
		return unix.Getxattr(t.path(), name, value)
	}
	return unix.Lgetxattr(t.path(), name, value)
}

func (t target) getXattrAt(name string, value []byte) (int, error) {
	names := []byte(t.name + "\x00" + name + "\x00")
	var pinner runtime.Pinner // as the kernel finds value through an integer
	defer pinner.Unpin()
	var args struct {
		value       uint64
		size, flags uint32
	}
	if len(value) > 0 {
		pinner.Pin(&value[0])
		args.value, args.size = uint64(uintptr(unsafe.Pointer(&value[0]))), uint32(len(value))
	}
	n, _, errno := unix.Syscall6(unix.SYS_GETXATTRAT, uintptr(t.dir), uintptr(unsafe.Pointer(&names[0])), uintptr(unless(t.follow, unix.AT_SYMLINK_NOFOLLOW)),
		uintptr(unsafe.Pointer(&names[len(t.name)+1])), uintptr(unsafe.Pointer(&args)), unsafe.Sizeof(args))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func (t target) getACL(kind ACLKind) (acl.List, error) {
	value, err := readSized(func(b []byte) (int, error) { return t.getXattr(string(kind), b) })
	if err == unix.ENOENT {
		err = t.withoutProc(func(fd descriptor) (err error) {
			value, err = readSized(func(b []byte) (int, error) { return fd.getXattr(string(kind), b) })
			return err
		})
	}
	switch {
	case isNoACL(err) || err == nil && len(value) == 0:
		return nil, nil
	case err != nil:
		return nil, err
	}
	return acl.FromXattr(value)
}

func (t target) setACL(kind ACLKind, list acl.List) (err error) {
	if list == nil {
		err = unix.Lremovexattr(t.path(), string(kind))
	} else {
		err = unix.Lsetxattr(t.path(), string(kind), list.Xattr(), 0)
	}
	if err == unix.ENOENT {
		err = t.withoutProc(func(fd descriptor) error { return fd.setACL(kind, list) })
	}
	if list == nil && isNoACL(err) {
		return nil
	}
	return err
}

func (d descriptor) setACL(kind ACLKind, list acl.List) error {
	if list != nil {
		return d.setXattr(string(kind), list.Xattr())
	}
	if err := d.removeXattr(string(kind)); !isNoACL(err) {
		return err
	}
	return nil
}
