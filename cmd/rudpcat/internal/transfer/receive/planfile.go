package receive

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// A reuse says how much of an entry's base may become the entry.
type reuse byte

const (
	reuseNothing   reuse = iota // it is about to change, so not even its blocks
	reuseBlocks                 // they go into a new file
	reuseUnaltered              // the base itself, if it needs no change at all
	reuseFreely
)

// planEntry is for all but directories.
func (p *planner) planEntry(ctx context.Context, e *incoming) (err error) {
	if p.followsLeader(e) {
		return nil
	}
	var dir *disk.Dir // needed only to look at what is there
	if e.old != nil {
		dir, err = p.dirs.open(e.parent)
		if err != nil {
			return err
		}
	}
	planted := p.isPlanted(e, dir)
	p.goals.set(e, planted)
	may, same, err := p.chooseBase(e, dir, planted)
	if err != nil {
		return err
	}
	if !same || e.Type == protocol.TypeFile && !p.trusts(e.Path) || e.unfinished {
		err = p.planWriting(ctx, e, may, same)
	} else {
		p.planKeeping(e)
	}
	p.noteInode(e)
	if err != nil || e.step == stepLeave || planted {
		return err
	}
	return p.goals.keepACL(e)
}

// isPlanted reports whether somebody else has put a file in the way of a private one, in a
// directory such as /tmp. Its owner and its mode must not pass to the copy.
func (p *planner) isPlanted(e *incoming, dir *disk.Dir) bool {
	if !e.replacesFile() || !p.overwrite || e.Mode&othersRead != 0 && !e.Stream || e.old.Owner.User == p.me.User ||
		e.Owner != nil && p.Flags.Has(transfer.Owners) && p.me.isRoot() && p.goals.accounts.Owner(e.Owner).User == e.old.Owner.User {
		return false
	}
	const open = fs.ModeSticky | 0o002
	info, err := dir.Stat(".", false)
	return err != nil || info.Mode&open == open && info.Owner.User != e.old.Owner.User
}

// chooseBase finds what e can start from. It reports too whether that looks like the
// offered entry, and may be used as it is.
func (p *planner) chooseBase(e *incoming, dir *disk.Dir, planted bool) (may reuse, same bool, err error) {
	if !e.isNew() {
		same, err = p.compareWithOld(e, dir)
		may = p.reuseOfOld(e, planted)
		same = same && (may == reuseFreely || may == reuseUnaltered && e.differences == 0)
		if may > reuseNothing {
			e.base = &base{location: e.location(), info: e.old}
		}
	}
	if err != nil || same || e.old != nil && !p.overwrite || e.Stream {
		return may, same, err
	}
	if found, exact := p.findInLinkDests(e); exact {
		e.base = found
		return reuseUnaltered, true, nil
	} else if found != nil && e.base == nil {
		e.base = found
		return reuseBlocks, false, nil
	}
	if found := p.findSibling(e); found != nil {
		e.base = found
		if !p.Flags.Has(transfer.Perms) { // the file exists, so it keeps its mode
			e.goal.mode = found.info.Mode & permissions
		}
		if p.isLinkable(e, found) {
			return reuseUnaltered, true, nil
		}
		return reuseBlocks, false, nil
	}
	return may, false, nil
}

// reuseOfOld keeps a change that is meant for one name from reaching another.
func (p *planner) reuseOfOld(e *incoming, planted bool) reuse {
	use := p.inodes[e.old.ID]
	switch {
	case !p.overwrite:
		return reuseFreely // for nothing will be changed
	case use == inodeRewritten || planted || p.open[e.Depth].backups[e.Name]:
		return reuseNothing
	case use == inodeAdjusted || e.old.Links > 1 && e.widens() && !p.Flags.Has(transfer.InPlace):
		return reuseBlocks
	case use == inodeKept || e.old.Links > 1 && p.LinkDest != nil: // the latter is most likely part of an older snapshot
		return reuseUnaltered
	}
	return reuseFreely
}

// compareWithOld fills in e.differences, and reports whether the content looks the same.
func (p *planner) compareWithOld(e *incoming, dir *disk.Dir) (same bool, err error) {
	if e.replacesFile() && !e.Stream && e.old.Size == e.Size && p.sameCoarseTime(e, dir) {
		e.old.ModTime, e.goal.keepTime = e.ModTime, true
	}
	e.differences, err = p.setter.compare(e, disk.Entry{Dir: dir, Name: e.Name}, *e.old)
	if err != nil {
		return false, err
	}
	if e.Type == protocol.TypeFile && (e.old.Size != e.Size || e.Stream) {
		e.differences |= differsSize
	}
	return looksSame(e, dir, *e.old)
}

// looksSame judges, without reading a file, whether what has e's name in dir is e.
func looksSame(e *incoming, dir *disk.Dir, info disk.Info) (bool, error) {
	switch {
	case !e.isOfKind(info):
		return false, nil
	case e.Type == protocol.TypeLink:
		target, err := dir.Readlink(e.Name)
		return target == e.Target, err
	case e.Type == protocol.TypeSpecial:
		return info.Major == e.Major && info.Minor == e.Minor, nil
	}
	return !e.Stream && info.Size == e.Size && sameTime(info, e.ModTime), nil
}

// sameTime reports whether stored has the time that its file system would make of t. The
// time of the last change, which nobody can set, shows how fine a time that can keep.
func sameTime(stored disk.Info, t time.Time) bool {
	for _, grain := range []time.Duration{1, 100, time.Microsecond, time.Millisecond, 10 * time.Millisecond, time.Second} {
		if stored.ModTime.Equal(t.Truncate(grain)) && stored.SystemTime().Equal(stored.SystemTime().Truncate(grain)) {
			return true
		}
	}
	return false
}

// sameCoarseTime reports whether the times differ only because the file system
// counts in steps of two seconds, as FAT does. Elsewhere a second is a real
// difference, so it tries once on each device whether an odd second is kept.
func (p *planner) sameCoarseTime(e *incoming, dir *disk.Dir) bool {
	stored, device := e.old.ModTime, e.old.ID.Device
	gap := e.ModTime.Sub(stored)
	if stored.Nanosecond() != 0 || stored.Unix()%2 != 0 || gap.Abs() >= 2*time.Second || sameTime(*e.old, e.ModTime) {
		return false
	}
	if p.pretend { // it may not try, but the time of the last change, which nobody can set, is coarse too
		return e.old.SystemTime().Nanosecond()%int(10*time.Millisecond) == 0
	}
	if _, known := p.coarse[device]; !known && p.overwrite {
		odd := stored.Add(-3 * time.Second) // which, should it stay, cannot pass for the offer's
		if dir.SetTime(e.Name, odd) == nil {
			kept, err := dir.Stat(e.Name, false)
			p.coarse[device] = dir.SetTime(e.Name, stored) == nil && err == nil && kept.ModTime.Unix()%2 == 0
		}
	}
	return p.coarse[device]
}

// findInLinkDests returns the first entry at e's path that is like e in every way, or else
// the first file there. It only saves work, so it reports no errors.
func (p *planner) findInLinkDests(e *incoming) (found *base, exact bool) {
	for tree := 1; tree < len(p.dirs); tree++ {
		b := &base{location: location{tree, e.parent.place, e.Name}}
		dir, err := p.dirs.holding(b.location)
		if err != nil {
			continue
		}
		b.info, _ = dir.LookUp(e.Name)
		if b.info == nil || !e.isOfKind(*b.info) {
			continue
		}
		if p.isLinkable(e, b) {
			return b, true
		}
		if found == nil && e.Type == protocol.TypeFile {
			found = b
		}
	}
	return found, false
}

// isLinkable reports whether b looks like e in every way, so that e can be a name of it.
func (p *planner) isLinkable(e *incoming, b *base) bool {
	dir, err := p.dirs.holding(b.location)
	if err != nil {
		return false
	}
	same, _ := looksSame(e, dir, *b.info)
	return same && p.setter.isLikeCopy(e, disk.Entry{Dir: dir, Name: b.name}, *b.info)
}

// planKeeping is for an entry whose content the receiver has already.
func (p *planner) planKeeping(e *incoming) {
	p.countReused(e)
	switch {
	case e.borrows():
		e.step = stepHardLink
	case e.stalePart || e.differences != 0 && p.overwrite:
		e.step = stepAdjust
	default:
		e.step = stepLeave
	}
}

// planWriting is for an entry whose content differs, or has yet to be compared.
func (p *planner) planWriting(ctx context.Context, e *incoming, may reuse, looksSame bool) error {
	sameSize := e.Type == protocol.TypeFile && e.base != nil && e.base.info.Size == e.Size && !e.Stream
	free := e.old == nil || p.overwrite
	if !free && !sameSize {
		return p.errDiffers
	}
	if e.Type != protocol.TypeFile {
		e.step, e.differences = stepCreate, e.differences|differsContent
		return nil
	}
	e.step = stepContent
	e.mayWrite = free && !p.pretend
	// Without consent, what has other names may lie outside the destination.
	e.inPlace = p.Flags.Has(transfer.InPlace) && e.mayWrite && may == reuseFreely && e.replacesFile() && (p.allowOwners || e.old.Links == 1)
	e.mayBeSame = sameSize && (looksSame || !free || may == reuseFreely && p.keepsIfSame(e))
	e.wanted = e.mayWrite || e.mayBeSame
	switch {
	case !e.wanted:
		return nil
	case e.Stream:
		p.report.monitor.Add(transfer.Progress{Streamed: true})
		return nil
	}
	return p.lister.describe(ctx, e, looksSame)
}

// keepsIfSame reports whether a base that has another time, but turns out to have the right
// content, is to stay. That comes to the same as replacing it if it shares no inode and brings
// no attributes along. As in rsync, only Checksum spares such a file its backup, or a dry
// run's list.
func (p *planner) keepsIfSame(e *incoming) bool {
	switch {
	case p.Checksum:
		return true
	case p.pretend || p.Flags.Has(transfer.Backup):
		return false
	case e.inPlace || e.old.Links > 1:
		return e.inPlace
	}
	dir, err := p.dirs.open(e.parent)
	if err != nil {
		return false
	}
	attrs, err := disk.Entry{Dir: dir, Name: e.Name}.Xattrs(isUserXattr)
	return len(attrs) == 0 && !errors.Is(err, fs.ErrPermission)
}
