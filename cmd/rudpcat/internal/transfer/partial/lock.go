package partial

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

const (
	// Mode keeps a partial from everybody else until it is whole.
	Mode = 0o600

	// A writer that has heard nothing for StallTime unlocks its partial, so a
	// new attempt need not wait for the old connection to time out. A new
	// writer waits lockWait for the lock.
	StallTime = 3 * protocol.Heartbeat
	lockWait  = 3 * StallTime
	lockPoll  = 20 * time.Millisecond
)

var (
	ErrBusy      = errors.New("another transfer is writing this file")
	errTakenOver = errors.New("another transfer took this file over")
)

// AwaitLock calls lock until it is the file's only writer.
func AwaitLock(ctx context.Context, lock func() (*File, error)) (*File, error) {
	for waited := time.Duration(0); ; waited += lockPoll {
		p, err := lock()
		if err != ErrBusy || waited > lockWait || ctx.Err() != nil {
			return p, err
		}
		time.Sleep(lockPoll)
	}
}

// Lock opens the partial that has name, or a new one.
func Lock(dir *disk.Dir, name string) (*File, error) {
	p, err := createPartial(dir, name)
	if !errors.Is(err, fs.ErrExist) {
		return p, err
	}
	f, _, err := dir.OpenRegular(name, os.O_RDWR)
	writable := !errors.Is(err, fs.ErrPermission)
	if !writable { // with its final mode, its writer is about to rename it, or has crashed
		f, _, err = dir.OpenRegular(name, os.O_RDONLY)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, ErrBusy
	case err == disk.ErrNotRegular:
		return nil, fmt.Errorf("%s is in the way, and is not a plain file", text.Quote(name))
	case err != nil:
		return nil, err
	}
	p, err = lockNamed(dir, name, f, false)
	if err != nil {
		return nil, err
	}
	if writable {
		p.Resumed, err = isPrivate(dir, name, p.Opened)
	}
	switch {
	case err != nil:
		p.Close()
		return nil, err
	case p.Resumed:
		return p, nil
	}
	return replacePartial(dir, name, f)
}

func createPartial(dir *disk.Dir, name string) (*File, error) {
	f, err := dir.Open(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, Mode)
	if err != nil {
		return nil, err
	}
	return lockNamed(dir, name, f, true)
}

// isPrivate reports whether a partial is as closed to others as a new one would be. Some
// file systems, such as FAT, show one owner and one mode for all files, so if it does not
// look private, a new file is made to compare it with.
func isPrivate(dir *disk.Dir, name string, info disk.Info) (bool, error) {
	if info.Links > 1 { // writing would change another file, such as a snapshot
		return false, nil
	}
	if info.Owner == (disk.Owner{User: int64(os.Geteuid()), Group: int64(os.Getegid())}) && info.Mode == Mode {
		return true, nil
	}
	probe, err := dir.Open(Name(name), os.O_RDWR|os.O_CREATE|os.O_EXCL, Mode)
	if err != nil {
		dir.Remove(Name(name)) // if it is from an attempt that crashed just here
		return false, nil
	}
	fresh, err := probe.Stat()
	probe.Close()
	return fresh.Owner == info.Owner && fresh.Mode == info.Mode, cmp.Or(err, dir.Remove(Name(name)))
}

// replacePartial puts a new partial in the place of donor, which it closes on failure.
func replacePartial(dir *disk.Dir, name string, donor *disk.File) (p *File, err error) {
	old := name
	if runtime.GOOS == "windows" { // which may keep the name of a removed file until that is closed
		old = Name(name)
		err = dir.Rename(name, old)
	}
	if err == nil {
		err = dir.Remove(old)
	}
	if err != nil {
		err = fmt.Errorf("%s is in the way, and may be another user's: %w", text.Quote(name), err)
	} else {
		p, err = createPartial(dir, name)
	}
	if errors.Is(err, fs.ErrExist) {
		err = ErrBusy
	}
	if err != nil {
		donor.Close()
		return nil, err
	}
	p.Donor = donor
	return p, nil
}

// LockInPlace opens and locks the old file itself, to be written over.
func LockInPlace(dir *disk.Dir, name string) (*File, error) {
	f, err := openToWrite(dir, name)
	if err != nil {
		return nil, err
	}
	p, err := lockNamed(dir, name, f, false)
	if err == nil && p.Opened.Mode&disk.SetID != 0 { // root's writes would not clear these
		p.Opened.Mode &^= disk.SetID
		if err := f.Chmod(p.Opened.Mode); err != nil && os.Geteuid() == 0 {
			f.Close()
			return nil, err
		}
	}
	return p, err
}

// lockNamed locks f, if it still has its name: the last writer may have renamed it
// before it let go. Otherwise it closes f.
func lockNamed(dir *disk.Dir, name string, f *disk.File, created bool) (_ *File, err error) {
	defer func() {
		if err != nil {
			f.Close()
		}
	}()
	if !f.TryLock() {
		return nil, ErrBusy
	}
	opened, err := f.Stat()
	if err != nil {
		return nil, err
	}
	p := &File{File: f, Opened: opened, Size: opened.Size, uncached: opened.Size}
	// A file that nobody has renamed, removed or dated has one time for both.
	if created && opened.Size == 0 && opened.Links == 1 && opened.ChangeTime.Equal(opened.ModTime) {
		return p, nil
	}
	if named, err := dir.LookUp(name); err != nil {
		return nil, err
	} else if named == nil || !named.Same(opened) {
		return nil, ErrBusy
	}
	return p, nil
}

// openToWrite opens a file, even one that its owner has made read-only.
func openToWrite(dir *disk.Dir, name string) (*disk.File, error) {
	f, _, err := dir.OpenRegular(name, os.O_RDWR)
	if !errors.Is(err, fs.ErrPermission) {
		return f, err
	}
	readable, info, readErr := dir.OpenRegular(name, os.O_RDONLY)
	if readErr != nil {
		return nil, err
	}
	defer readable.Close()
	if !readable.TryLock() {
		return nil, ErrBusy
	}
	if readable.Chmod(info.Mode.Perm()|Mode) == nil {
		f, _, err = dir.OpenRegular(name, os.O_RDWR)
	}
	return f, err
}

// RemoveUnlocked removes a partial, or returns ErrBusy if it is in use.
func RemoveUnlocked(dir *disk.Dir, name string) error {
	info, err := dir.Stat(name, false)
	if err != nil {
		return err
	}
	if info.Mode.IsRegular() {
		f, _, err := dir.OpenRegular(name, os.O_RDONLY)
		if err != nil {
			return err
		}
		defer f.Close()
		if !f.TryLock() {
			return ErrBusy
		}
	}
	return dir.Remove(name)
}

// Yield lets another transfer take the partial over.
func (p *File) Yield() {
	if p.Yielded == nil {
		if info, err := p.File.Stat(); err == nil {
			p.Yielded = &info
			p.File.Unlock()
		}
	}
}

// Reclaim undoes yield, if nobody has touched the partial since.
func (p *File) Reclaim() error {
	if p.Yielded == nil {
		return nil
	}
	if !p.File.TryLock() {
		return errTakenOver
	}
	now, err := p.File.Stat()
	if err != nil || now.Size != p.Yielded.Size || now.Mode != p.Yielded.Mode || !now.ModTime.Equal(p.Yielded.ModTime) {
		return errTakenOver
	}
	p.Yielded = nil
	return nil
}
