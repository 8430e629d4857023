package receive

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// backups keeps what a transfer replaces or deletes, under Backup. Any stage may use it.
type backups struct {
	*policy
	dest *destination

	mu   sync.Mutex
	root *disk.Dir // of BackupDir, once it is open
	// dir is where the latest backup went, for the directory of the destination at path.
	dir  *disk.Dir
	path string
}

// remove takes away what is not a directory, and has name in from. path is its path below
// the destination.
func (b *backups) remove(from *disk.Dir, name, path string) error {
	if !b.Flags.Has(transfer.Backup) {
		return from.Remove(name)
	}
	return b.save(from, name, path, func(to *disk.Dir, newName string) error {
		err := to.Move(from, name, newName)
		if errors.Is(err, syscall.EXDEV) {
			err = b.copy(from, name, to, newName)
		}
		if err != nil {
			return err
		}
		// Between two names of one file, a rename does nothing.
		if err := from.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

// keep backs up an entry and leaves it where it is, so that its name never goes missing.
// The backup of one that is to be written in place must be a copy.
func (b *backups) keep(from *disk.Dir, name, path string, inPlace bool) error {
	return b.save(from, name, path, func(to *disk.Dir, newName string) error {
		temporary := partial.BackupName(newName)
		to.Remove(temporary)
		if inPlace || to.Link(from, name, temporary) != nil {
			return b.copy(from, name, to, newName)
		}
		defer to.Remove(temporary) // which stays if both are names of one file
		return to.Rename(temporary, newName)
	})
}

func (b *backups) save(from *disk.Dir, name, entryPath string, put func(to *disk.Dir, newName string) error) (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	to, newName := from, name+string(b.Suffix)
	err = b.checkPath(path.Join(filepath.ToSlash(string(b.BackupDir)), entryPath) + string(b.Suffix))
	if err == nil && b.BackupDir != "" {
		to, err = b.dirFor(path.Dir(entryPath))
	}
	if err == nil {
		if older, _ := to.LookUp(newName); older != nil && older.Mode.IsDir() {
			err = moveAside(to, newName, "~")
		}
	}
	if err == nil {
		err = put(to, newName)
	}
	if err != nil {
		return fmt.Errorf("cannot back it up: %w", err)
	}
	return nil
}

// moveAside frees a name that something of another type has. It adds suffix as often as it
// must, as only a backup of the very same thing may take an older one's place.
func moveAside(dir *disk.Dir, name, suffix string) error {
	for aside := name + suffix; ; aside += suffix {
		if err := dir.RenameNew(name, aside); !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
}

// copy is for where no link can be made. The copy is as private as its original.
func (b *backups) copy(from *disk.Dir, name string, to *disk.Dir, newName string) error {
	original := disk.Entry{Dir: from, Name: name}
	info, err := original.Stat()
	if err != nil {
		return err
	}
	duplicate := disk.Entry{Dir: to, Name: partial.BackupName(newName)}
	to.Remove(duplicate.Name)
	defer to.Remove(duplicate.Name)
	switch protocol.TypeOf(info.Mode) {
	case protocol.TypeFile:
		err = partial.Copy(from, name, to, duplicate.Name)
	case protocol.TypeLink:
		var target string
		target, err = from.Readlink(name)
		if err == nil {
			err = to.Symlink(target, duplicate.Name)
		}
	default:
		err = to.Mknod(duplicate.Name, info.Mode.Type()|partial.Mode, info.Major, info.Minor)
	}
	if err == nil {
		err = imitate(duplicate, original, info, 0)
	}
	if err != nil {
		return err
	}
	return to.Rename(duplicate.Name, newName)
}

// imitate gives at the owner, the rights and the time of original, as far as it can, and
// its owner the rights in lent too.
func imitate(at, original disk.Entry, info disk.Info, lent fs.FileMode) error {
	mode := info.Mode&^fs.ModeType | lent
	if at.Chown(info.Owner) != nil {
		mode &^= disk.SetID
		if at.Chown(disk.Owner{User: disk.NoID, Group: info.Owner.Group}) != nil {
			mode = withoutGroup(mode)
		}
	}
	if protocol.TypeOf(info.Mode) != protocol.TypeLink {
		list, err := original.ACL(disk.AccessACL)
		if err != nil {
			return err
		}
		if at.SetACL(disk.AccessACL, list.WithMode(mode)) != nil {
			mode = withoutGroup(list.Strip(mode))
		}
		if err := at.Chmod(mode); err != nil && !disk.IsRefusal(err) {
			return err
		}
	}
	if err := at.SetTime(info.ModTime); !disk.IsRefusal(err) {
		return err
	}
	return nil
}

// dirFor returns the directory of BackupDir that stands for one of the destination. Those
// that it has to make are as private as their originals.
func (b *backups) dirFor(dirPath string) (*disk.Dir, error) {
	if b.dir != nil && b.path == dirPath {
		return b.dir, nil
	}
	if err := cmp.Or(b.leave(), b.openRoot()); err != nil {
		return nil, err
	}
	originals, copies := disk.NewCursor(b.dest.root), disk.NewCursor(b.root)
	defer originals.Close()
	defer copies.Close()
	var place *disk.Place
	for name := range strings.SplitSeq(dirPath, "/") {
		if name == transfer.ContentsName {
			break
		}
		from, err := originals.Open(place)
		if err != nil {
			return nil, err
		}
		to, err := copies.Open(place)
		if err == nil {
			err = mirrorDirectory(from, to, name)
		}
		if err != nil {
			return nil, err
		}
		place = place.Below(name, false)
	}
	dir, err := copies.Open(place)
	if err == nil {
		b.dir, err = dir.OpenDir(".", false)
	}
	b.path = dirPath
	return b.dir, err
}

func mirrorDirectory(from, to *disk.Dir, name string) error {
	older, err := to.LookUp(name)
	if older != nil && !older.Mode.IsDir() {
		older, err = nil, moveAside(to, name, "~")
	}
	if err != nil {
		return err
	}
	original, made := disk.Entry{Dir: from, Name: name}, disk.Entry{Dir: to, Name: name}
	info, err := original.Stat()
	switch {
	case err != nil:
		return err
	case older != nil && older.Mode&0o077&^info.Mode == 0:
		return nil
	case older != nil: // the original has become more private since
		return made.Chmod(older.Mode &^ fs.ModeType &^ (0o077 &^ info.Mode))
	}
	if err := to.Mkdir(name, ownerAll); err != nil {
		return err
	}
	return cmp.Or(imitate(made, original, info, ownerAll), to.Sync())
}

func (b *backups) openRoot() error {
	if b.root != nil {
		return nil
	}
	sys, path, err := b.dest.locate(b.BackupDir)
	if err != nil {
		return err
	}
	made, err := makeDirectory(sys, path, ownerAll, true)
	if err != nil {
		return err
	}
	b.root, err = sys.WorkingDir().OpenDir(path, true)
	if err != nil || !made {
		return err
	}
	original := disk.Entry{Dir: b.dest.root, Name: "."}
	info, err := original.Stat()
	if err != nil {
		return err
	}
	info.ModTime = time.Now()
	return imitate(disk.Entry{Dir: b.root, Name: "."}, original, info, ownerAll)
}

// leave makes the latest backups last.
func (b *backups) leave() error {
	if b.dir == nil {
		return nil
	}
	dir := b.dir
	b.dir = nil
	defer dir.Close()
	return dir.Sync()
}

// sync is called when no more backups are to come.
func (b *backups) sync() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.leave(); err != nil {
		return fmt.Errorf("--backup-dir %s: %w", text.Quote(string(b.BackupDir)), err)
	}
	return nil
}

// holds reports whether a directory is that of the backups, or leads to it. With a BackupDir
// such as old/tuesday, the directory above holds the backups of other days.
func (b *backups) holds(dir disk.Info) bool {
	if !b.Flags.Has(transfer.Backup) || b.BackupDir == "" {
		return false
	}
	for option, below := string(b.BackupDir), ""; option != below; option, below = filepath.Dir(option), option {
		sys, path, err := b.dest.locate(transfer.Path(option))
		if err != nil {
			return false
		}
		info, err := sys.WorkingDir().Stat(path, true)
		if err == nil && info.Same(dir) || err != nil && !disk.IsAbsent(err) {
			return true
		}
	}
	return false
}

// leavesDevice reports whether a backup frees its room on a device.
func (b *backups) leavesDevice(device uint64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.BackupDir == "" || b.openRoot() != nil {
		return false
	}
	root, err := b.root.Stat(".", false)
	return err == nil && root.ID.Device != device
}

// isBackup reports whether a name is that of a backup beside its original.
func (b *backups) isBackup(name string) bool {
	return b.Flags.Has(transfer.Backup) && b.BackupDir == "" && strings.HasSuffix(name, string(b.Suffix))
}

func (b *backups) close() {
	b.leave()
	if b.root != nil {
		b.root.Close()
	}
}
