package receive

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// A placer puts one entry at a time under its name, for the committer.
type placer struct {
	*policy
	dest    *destination
	setter  *setter
	backups *backups
	deleter *deleter
	report  *reporter
	dirs    *disk.Cursor
	others  cursors // for the other end of a hard link

	keepsTimes map[uint64]bool // by device; see restoreTime
}

// place puts an entry under its name, with its attributes. A directory is there already.
func (p *placer) place(ctx context.Context, e *incoming) error {
	if e.Type == protocol.TypeDir || p.dest.stream != "" {
		return nil
	}
	if e.leader != nil && e.leader.failed {
		if e.leader.putOff {
			e.failed, e.putOff = true, true
			return nil
		}
		return obstacle(fmt.Sprintf("it is a hard link to %s, which was not copied", text.Quote(e.leader.Path)))
	}
	if e.step == stepHardLink && e.isLinkedAlready() {
		e.step = stepLeave
		if e.leader != nil {
			p.report.monitor.Add(transfer.Progress{Reused: e.Size})
		}
	}
	if p.DryRun {
		return p.clearWay(ctx, e)
	}
	dir, err := p.dirs.Open(e.parent.place)
	if err != nil {
		return err
	}
	switch {
	case e.step == stepAdjust && p.overwrite:
		err = p.setter.apply(e, disk.Entry{Dir: dir, Name: e.Name})
	case e.step == stepAdjust:
		e.differences = 0
	case e.step == stepLeave:
	case e.step == stepContent && e.inPlace:
	default:
		err = p.replace(ctx, e, dir)
	}
	if err != nil || !e.stalePart && !e.unfinished {
		return err
	}
	dir, err = p.dirs.Open(e.parent.place)
	if err == nil {
		removeStalePartials(dir, e)
	}
	return err
}

func (p *placer) replace(ctx context.Context, e *incoming, dir *disk.Dir) error {
	if e.step != stepContent {
		if err := p.create(e, dir); err != nil {
			return err
		}
	}
	e.stalePart = false
	err := p.rename(ctx, e)
	if _, final := err.(obstacle); err != nil && (final || e.partial == nil || errors.Is(err, errAlias)) {
		p.discardPartial(e)
	}
	return err
}

// create makes what is not assembled, under the partial's name.
func (p *placer) create(e *incoming, dir *disk.Dir) error {
	err := p.make(e, dir)
	if errors.Is(err, fs.ErrExist) && partial.RemoveUnlocked(dir, e.partialName) == nil { // left by an earlier attempt
		err = p.make(e, dir)
	}
	if err != nil && e.step == stepHardLink && e.leader == nil { // its base is on another device, or has as many names as it can have
		e.step = stepCreate
		err = p.make(e, dir)
	}
	if e.Type == protocol.TypeSpecial && (err == errors.ErrUnsupported || e.Mode.Type() == fs.ModeSocket && disk.IsRefusal(err)) {
		return errNoSuchKind
	} else if disk.IsRefusal(err) {
		return obstacle("cannot make a link or special file here: " + err.Error())
	} else if err != nil {
		return fmt.Errorf("cannot make a link or special file here: %w", err)
	}
	if e.step == stepCreate {
		err = p.setter.apply(e, disk.Entry{Dir: dir, Name: e.partialName})
		if err != nil {
			dir.Remove(e.partialName)
		}
	}
	return err
}

func (p *placer) make(e *incoming, dir *disk.Dir) error {
	switch {
	case e.step == stepCreate && e.Type == protocol.TypeLink:
		return dir.Symlink(e.Target, e.partialName)
	case e.step == stepCreate && e.Type == protocol.TypeSpecial:
		return dir.Mknod(e.partialName, e.Mode.Type()|partial.Mode, e.Major, e.Minor)
	}
	var other location
	if e.leader != nil {
		other = e.leader.location()
	} else {
		other = e.base.location
	}
	from, err := p.others.holding(other)
	switch {
	case err != nil:
		return err
	case e.step == stepCreate:
		return partial.Copy(from, other.name, dir, e.partialName)
	}
	return dir.Link(from, other.name, e.partialName)
}

// clearWay removes the directory that has e's name, if one has.
func (p *placer) clearWay(ctx context.Context, e *incoming) error {
	if e.old == nil || !e.old.Mode.IsDir() {
		return nil
	}
	// Backups beside their originals would keep the directory full, so it is kept whole.
	whole := p.Flags.Has(transfer.Delete) && p.Flags.Has(transfer.Backup) && p.BackupDir == ""
	if !whole && p.Flags.Has(transfer.Delete) && !p.deleter.empty(ctx, e.parent.place, leftover{e.Name, e.Path, *e.old}) {
		return errFullDirectory
	}
	if p.DryRun {
		return nil
	}
	dir, err := p.dirs.Open(e.parent.place)
	if err != nil {
		return err
	}
	if whole {
		return moveAside(dir, e.Name, string(p.Suffix))
	}
	return dir.RemoveDir(e.Name)
}

// rename moves an entry from its partial's name to its own, atomically.
func (p *placer) rename(ctx context.Context, e *incoming) error {
	if err := p.clearWay(ctx, e); err != nil {
		return err
	}
	dir, err := p.dirs.Open(e.parent.place)
	if err != nil {
		return err
	}
	if e.old == nil {
		if err := dir.RenameNew(e.partialName, e.Name); !errors.Is(err, fs.ErrExist) {
			return err
		}
		if err := new(listing).checkOwnName(dir, e.Name, e.twin); err != nil {
			return err
		}
		if !p.overwrite || p.Flags.Has(transfer.IgnoreExisting) {
			return p.giveWay(e, dir)
		}
		e.backedUp = p.Flags.Has(transfer.Backup)
	}
	if e.backedUp {
		if err := p.backups.keep(dir, e.Name, e.Path, false); err != nil {
			return err
		}
	}
	err = dir.Rename(e.partialName, e.Name)
	if e.step == stepHardLink && err == nil {
		// Between two names of one file, a rename does nothing.
		if err := dir.Remove(e.partialName); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if e.partial != nil && e.base != nil && !e.borrows() && cannotReplace(err) {
		if overwriteErr := p.overwriteOld(ctx, e, dir); overwriteErr != nil {
			return fmt.Errorf("it cannot be replaced, as if it were a mount point (%v), nor written in place: %w", err, overwriteErr)
		}
		return nil
	}
	return err
}

// giveWay is for a name that something else has taken since the plan.
func (p *placer) giveWay(e *incoming, dir *disk.Dir) error {
	defer dir.Remove(e.partialName)
	e.imperfect = true // it is not this transfer's to vouch for
	if p.Flags.Has(transfer.IgnoreExisting) {
		return nil
	}
	now, err := dir.Stat(e.Name, false)
	if err != nil {
		return err
	}
	same, err := looksSame(e, dir, now)
	if same && e.Type == protocol.TypeFile {
		same, err = sameContent(dir, e.Name, e.partialName)
	}
	if same || err != nil {
		return err
	}
	return p.errDiffers
}

// cannotReplace reports whether a rename has failed because the name is a mount
// point, or another user's in a sticky directory, or on a file system that renames
// onto no name in use.
func cannotReplace(err error) bool {
	return errors.Is(err, syscall.EBUSY) || errors.Is(err, syscall.EXDEV) || errors.Is(err, fs.ErrExist) || disk.IsRefusal(err)
}

// overwriteOld copies a whole partial into the old file. If that fails, the partial stays.
func (p *placer) overwriteOld(ctx context.Context, e *incoming, dir *disk.Dir) (err error) {
	old, err := partial.LockInPlace(dir, e.Name)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, old.Close()) }()
	if old.Opened.Links > 1 { // one of them may be its backup
		return errors.New("it has other names")
	}
	at := disk.Entry{Dir: dir, Name: e.Name, File: old.File}
	if err := cmp.Or(markUnfinished(dir, e), p.setter.narrow(e, at, old.Opened, 0)); err != nil {
		return err
	}
	if err := old.CopyFrom(context.WithoutCancel(ctx), e.partial.File, e.Size); err != nil {
		return err
	}
	if err := old.Finish(e.Size); err != nil {
		return err
	}
	if err := old.File.Sync(); err != nil {
		return err
	}
	return cmp.Or(p.setter.apply(e, at), dir.Remove(e.partialName))
}

// restoreTime is for the file systems that date a file anew when it is renamed or closed. One
// old file that keeps its time shows that a device is not one of them.
func (p *placer) restoreTime(e *incoming, written disk.Info) error {
	const grain = 2 * time.Second
	if p.keepsTimes[written.ID.Device] {
		return nil
	}
	dir, err := p.dirs.Open(e.parent.place)
	if err != nil {
		return err
	}
	now, err := dir.LookUp(e.Name)
	if now == nil || !now.Same(written) {
		return err
	}
	if now.ModTime.Sub(e.ModTime).Abs() <= grain {
		p.keepsTimes[written.ID.Device] = written.ModTime.Sub(e.ModTime) > 2*grain && !e.inPlace
		return nil
	}
	return p.setter.excuse(e, "time", p.Flags.Has(transfer.Times), dir.SetTime(e.Name, e.ModTime))
}

func (p *placer) discardPartial(e *incoming) {
	if dir, err := p.dirs.Open(e.parent.place); err == nil && !e.inPlace {
		dir.Remove(e.partialName)
	}
}

// sameContent compares two plain files of one size.
func sameContent(dir *disk.Dir, name, otherName string) (bool, error) {
	var sums [2][]byte
	for i, name := range []string{name, otherName} {
		f, info, err := dir.OpenRegular(name, os.O_RDONLY)
		if err != nil {
			return false, err
		}
		defer f.Close()
		sum := sha256.New()
		if _, err := io.Copy(sum, io.NewSectionReader(f, 0, int64(info.Size))); err != nil {
			return false, err
		}
		sums[i] = sum.Sum(nil)
	}
	return bytes.Equal(sums[0], sums[1]), nil
}
