package disk

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// A handle is a directory. Changes go through root, which no link leads out of.
// The working directory has no root, and serves only to read, to remove sources and to make directories.
type handle struct {
	root *os.Root
	path string
}

var workingDir handle

const syncsDirectories = false

// Umask holds the permissions that new files do not get.
var Umask fs.FileMode = 0o022

func (h handle) close() { h.root.Close() }

func (h handle) below(name string) string {
	if h.root == nil {
		return name
	}
	return filepath.Join(h.path, name)
}

func (h handle) openDir(name string, follow bool) (sub handle, err error) {
	sub.path = h.below(name)
	if follow || h.root == nil || name == ".." { // a Cursor checks where that leads
		sub.root, err = os.OpenRoot(sub.path)
		return sub, err
	}
	if err := h.refuseLink(name); err != nil {
		return sub, err
	}
	sub.root, err = h.root.OpenRoot(name)
	return sub, err
}

var errLink = errors.New("it is a link")

func isLinkError(err error) bool { return err == errLink }

func (h handle) refuseLink(name string) error {
	if info, err := h.describe(name, false); err == nil && info.Mode.Type() == fs.ModeSymlink {
		return errLink
	}
	return nil
}

func (t target) open(flag int, perm fs.FileMode) (d descriptor, err error) {
	flag &^= Wait
	if t.follow || t.dir.root == nil {
		d.file, err = os.OpenFile(t.dir.below(t.name), flag, perm)
		return d, err
	}
	if err := t.dir.refuseLink(t.name); err != nil {
		return d, err
	}
	d.file, err = t.dir.root.OpenFile(t.name, flag, perm)
	return d, err
}

// openBeneath opens a directory by a path that cannot leave root.
func openBeneath(root *os.Root, path string) (h handle, err error) {
	h.path = filepath.Join(root.Name(), path)
	h.root, err = root.OpenRoot(path)
	return h, err
}

func (h handle) space() (Space, error) {
	path, err := windows.UTF16PtrFromString(h.path)
	if err != nil {
		return Space{}, err
	}
	var free uint64
	err = windows.GetDiskFreeSpaceEx(path, &free, nil, nil)
	return newSpace(int64(free), 1, 0, 0), err
}

// StoredMode returns the mode that an entry shows once it has been given mode. Windows
// keeps only whether a file is read-only.
func StoredMode(mode fs.FileMode) fs.FileMode {
	if mode.IsDir() {
		return fs.ModeDir | 0o755
	}
	return mode.Type() | mode&0o200 | 0o444
}

// IsLocalName reports whether this system takes a name as it is written. Windows would
// drop a final dot or space, and has no form for bytes that are not UTF-8.
func IsLocalName(name string) bool {
	stored, err := syscall.UTF16FromString(name)
	return err == nil && syscall.UTF16ToString(stored) == name && filepath.IsLocal(name) && filepath.Base(name) == name &&
		!strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || strings.ContainsRune(`<>"|?*`, r) }) &&
		strings.TrimRight(name, ". ") == name
}

// ticks count 100 ns from the year 1601. Package os goes by nanoseconds, which span only 1678 to 2262.
type ticks int64

const ticksPerSecond, secondsBefore1970 = 10_000_000, 11_644_473_600

func ticksOf(t time.Time) ticks {
	return ticks((t.Unix()+secondsBefore1970)*ticksPerSecond + int64(t.Nanosecond()/100))
}

func timeOf(t ticks) time.Time {
	return time.Unix(int64(t/ticksPerSecond-secondsBefore1970), int64(t%ticksPerSecond*100))
}

// A basicInfo is a FILE_BASIC_INFO. A time that is set to zero stays as it is.
type basicInfo struct {
	created, accessed, written, changed ticks
	attributes, _                       uint32
}

func (b *basicInfo) bytes() (*byte, uint32) {
	return (*byte)(unsafe.Pointer(b)), uint32(unsafe.Sizeof(*b))
}

func basicInfoOf(h windows.Handle) (b basicInfo, err error) {
	buffer, size := b.bytes()
	err = windows.GetFileInformationByHandleEx(h, windows.FileBasicInfo, buffer, size)
	return b, err
}

// identify adds the numbers that Windows gives only for an open file.
func identify(info Info, h windows.Handle) Info {
	var d windows.ByHandleFileInformation
	if windows.GetFileInformationByHandle(h, &d) == nil && d.FileIndexHigh|d.FileIndexLow != 0 {
		info.ID = ID{uint64(d.VolumeSerialNumber), uint64(d.FileIndexHigh)<<32 | uint64(d.FileIndexLow)}
		info.Links = uint64(max(d.NumberOfLinks, 1))
	}
	if basic, err := basicInfoOf(h); err == nil {
		info.ModTime = timeOf(basic.written)
		info.stamp = timeOf(cmp.Or(basic.changed, basic.created)) // FAT has only the second
	}
	return info
}

// describe is stat without the ID.
func (h handle) describe(name string, follow bool) (Info, error) {
	stat := os.Lstat
	if follow {
		stat, name = os.Stat, h.below(name)
	} else if h.root != nil {
		stat = h.root.Lstat
	}
	found, err := stat(name)
	if err != nil {
		return Info{}, err
	}
	info := PortableInfo(found)
	if !follow && found.Mode().Type() == fs.ModeIrregular {
		if _, err := h.readlink(name); err == nil { // a junction
			info.Mode |= fs.ModeSymlink
		}
	}
	return info, nil
}

func (h handle) stat(name string, follow bool) (Info, error) {
	info, err := h.describe(name, follow)
	if err != nil {
		return Info{}, err
	}
	if opened, err := h.openAttributes(name, follow, 0); err == nil {
		defer windows.CloseHandle(opened)
		info = identify(info, opened)
	}
	return info, nil
}

// openAttributes opens any entry, in a way that neither waits for other programs nor fetches content.
func (h handle) openAttributes(name string, follow bool, access uint32) (windows.Handle, error) {
	path, err := windows.UTF16PtrFromString(h.below(name))
	if err != nil {
		return 0, err
	}
	flags := uint32(windows.FILE_FLAG_BACKUP_SEMANTICS)
	if !follow {
		flags |= windows.FILE_FLAG_OPEN_REPARSE_POINT
	}
	const share = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	return windows.CreateFile(path, access|windows.FILE_READ_ATTRIBUTES, share, nil, windows.OPEN_EXISTING, flags, 0)
}

func (h handle) mkdir(name string, perm fs.FileMode) error {
	if h.root == nil {
		return os.Mkdir(name, perm)
	}
	return h.root.Mkdir(name, perm)
}

func (h handle) link(from handle, name, newName string) error {
	return os.Link(from.below(name), h.below(newName))
}

func (h handle) remove(name string, _ bool) error {
	if h.root == nil {
		return os.Remove(name)
	}
	return h.root.Remove(name)
}

func (h handle) move(from handle, name, newName string) error {
	if from == h {
		return h.root.Rename(name, newName)
	}
	return os.Rename(from.below(name), h.below(newName))
}

// readlink gives the target with slashes, as the other systems write it.
func (h handle) readlink(name string) (string, error) {
	to, err := os.Readlink(h.below(name))
	return filepath.ToSlash(to), err
}

func (h handle) symlink(to, name string) error                   { return h.root.Symlink(filepath.FromSlash(to), name) }
func (h handle) renameNew(string, string) error                  { return errors.ErrUnsupported }
func (h handle) mknod(string, fs.FileMode, uint32, uint32) error { return errors.ErrUnsupported }
func (h handle) chmod(name string, mode fs.FileMode) error       { return h.root.Chmod(name, mode) }
func (h handle) chown(string, Owner) error                       { return errors.ErrUnsupported }

// setTime does not use Chtimes, which follows a link.
func (h handle) setTime(name string, t time.Time) error {
	if t.Year() <= 1601 || t.Year() > 30_000 {
		return errors.ErrUnsupported
	}
	opened, err := h.openAttributes(name, false, windows.FILE_WRITE_ATTRIBUTES)
	if err != nil {
		return err
	}
	defer windows.CloseHandle(opened)
	now, err := basicInfoOf(opened)
	if err != nil {
		return err
	}
	basic := basicInfo{written: ticksOf(t), attributes: now.attributes}
	buffer, size := basic.bytes()
	return windows.SetFileInformationByHandle(opened, windows.FileBasicInfo, buffer, size)
}

// IsFull reports whether err says that a disk or a quota is full.
func IsFull(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL) || IsOverQuota(err)
}

// IsBadName reports whether err says that no file can have such a name.
func IsBadName(err error) bool { return errors.Is(err, windows.ERROR_INVALID_NAME) }

// IsOverQuota reports whether err says that a quota is full, of which Space knows nothing.
func IsOverQuota(err error) bool { return errors.Is(err, windows.ERROR_DISK_QUOTA_EXCEEDED) }

// OpenFileLimit returns how many files the process may have open.
func OpenFileLimit() int64 { return 4096 }
