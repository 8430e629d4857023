// Package disk is the one way from a transfer to the file system. Names are
// looked up in open directories, and no link is followed unless the caller asks.
// Every call passes through a System, where it can be watched or made to fail.
package disk

import (
	"cmp"
	"errors"
	"io/fs"
	"math"
	"os"
	"syscall"
	"time"

	"example.com/rudp/units"
)

// Bare strips the system call and its arguments from an error.
func Bare(err error) error {
	switch e := err.(type) {
	case *fs.PathError:
		return Bare(e.Err)
	case *os.LinkError:
		return Bare(e.Err)
	}
	return err
}

// IsRefusal reports whether err says that the file system, or this user, cannot
// do such a thing at all, and not that an attempt went wrong.
func IsRefusal(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EINVAL)
}

// An ID tells the files of one machine apart. It is zero where the system gives none.
type ID struct{ Device, Inode uint64 }

// An Owner is a user and a group. Either may be NoID.
type Owner struct{ User, Group int64 }

// NoID is an unknown user or group, or one that is to stay as it is.
const NoID = -1

// SetID holds the set-user-ID and set-group-ID bits.
const SetID = fs.ModeSetuid | fs.ModeSetgid

// IsForGroup reports whether mode lets in a group while it keeps the others from reading,
// so that it matters which group that is.
func IsForGroup(mode fs.FileMode) bool { return mode&0o004 == 0 && mode&0o070 != 0 }

// Info describes an entry.
type Info struct {
	Mode      fs.FileMode
	Size      units.Bytes
	Allocated units.Bytes // on the disk
	ModTime   time.Time
	// ChangeTime gives away a writer that puts ModTime back. It is zero on Windows, where
	// reading a file that OneDrive keeps would count as a change.
	ChangeTime   time.Time
	ID           ID
	Links        uint64
	Owner        Owner
	Major, Minor uint32 // of a device

	portable fs.FileInfo // for Same, where ID is zero
	stamp    time.Time   // for SystemTime, where ChangeTime is zero
}

// SystemTime returns a time that the file system itself has given the entry. It shows how
// fine a time that file system can keep.
func (i Info) SystemTime() time.Time { return cmp.Or(i.ChangeTime, i.stamp) }

// Same reports whether two descriptions are of one file.
func (i Info) Same(j Info) bool {
	if i.portable != nil && j.portable != nil && (i.ID == ID{} || j.ID == ID{}) {
		return os.SameFile(i.portable, j.portable)
	}
	return i.ID == j.ID
}

// An Identity tells files apart where an ID alone cannot. A file server may show the
// same ID for files of different volumes.
type Identity struct {
	ID                ID
	size              units.Bytes
	modified, changed int64
	mode              fs.FileMode
}

// Identity is the same for all names of a file, as long as that holds still.
func (i Info) Identity() Identity {
	return Identity{i.ID, i.Size, i.ModTime.UnixNano(), i.ChangeTime.UnixNano(), i.Mode}
}

// SameButForLinks ignores the time of the last change, which the loss of a name sets too.
func (i Identity) SameButForLinks(j Identity) bool {
	i.changed = j.changed
	return i == j
}

// Identical is Same, for two descriptions that were taken at about one time.
func (i Info) Identical(j Info) bool { return i.Same(j) && i.Identity() == j.Identity() }

// HasHoles reports whether a file's blocks are too few for its size.
func (i Info) HasHoles() bool { return i.Allocated < i.Size }

// Unchanged reports whether a file has held still since an earlier description.
func (i Info) Unchanged(since Info) bool {
	return i.Size == since.Size && i.ModTime.Equal(since.ModTime) && i.ChangeTime.Equal(since.ChangeTime)
}

// PortableInfo describes an entry of a system without Unix permissions. Go gives
// those 0666 and 0777, which would make the copies writable by all.
func PortableInfo(info fs.FileInfo) Info {
	mode := info.Mode() &^ (0o022 | fs.ModeIrregular) // which marks files that a service such as OneDrive keeps
	if mode.IsDir() {
		mode |= 0o200 // a read-only folder, such as Documents, is only one with an icon of its own
	}
	size := units.Bytes(info.Size())
	return Info{Mode: mode, Size: size, Allocated: size, ModTime: info.ModTime(), Links: 1, Owner: Owner{NoID, NoID}, portable: info}
}

// Space is what a file system has left for this user.
type Space struct {
	Bytes units.Bytes
	Files int64
}

// newSpace takes the counts of statfs(2). Some file systems count no files at all.
func newSpace(freeBlocks, blockSize, freeFiles, files int64) Space {
	if files == 0 {
		freeFiles = math.MaxInt32
	}
	return Space{units.Bytes(max(freeBlocks, 0) * blockSize), freeFiles}
}

var specialBits = map[fs.FileMode]uint32{fs.ModeSetuid: 0o4000, fs.ModeSetgid: 0o2000, fs.ModeSticky: 0o1000}

// UnixMode returns the twelve permission bits of mode.
func UnixMode(mode fs.FileMode) uint32 {
	bits := uint32(mode.Perm())
	if mode&(SetID|fs.ModeSticky) != 0 {
		for flag, bit := range specialBits {
			if mode&flag != 0 {
				bits |= bit
			}
		}
	}
	return bits
}

// FileMode is the inverse of UnixMode.
func FileMode(bits uint32) fs.FileMode {
	mode := fs.FileMode(bits).Perm()
	if bits&0o7000 != 0 {
		for flag, bit := range specialBits {
			if bits&bit != 0 {
				mode |= flag
			}
		}
	}
	return mode
}
