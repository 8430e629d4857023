package receive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

var errIsSource = errors.New("not deleted: it is a source of this copy")

// extraneous holds the names in one directory that the sender has not offered.
type extraneous struct {
	index int64 // of the directory's offer
	dir   *directory
	names []string
	// taken holds the offered names that no backup may take.
	taken []string
}

// A deleter removes what the sources lack. It follows no link. The committer uses it
// during a pass, and the receiver between passes.
type deleter struct {
	*policy
	dest    *destination
	report  *reporter
	backups *backups
	dirs    *disk.Cursor

	deleted int64
	spared  int64    // by LimitDelete, in the latest sweep
	taken   []string // of the directory that is being swept
	trial   *trial   // unless nil, nothing is deleted and nothing is said
}

// A trial adds up what a sweep would free on one device.
type trial struct {
	device uint64
	freed  disk.Space
	names  map[disk.ID]uint64 // met so far, of the files that have several
}

func (d *deleter) pretends() bool { return d.DryRun || d.trial != nil }

// sweep acts only if nothing has failed that could make an entry seem extraneous, or leave
// the old one the only copy. It returns how many entries it has deleted.
func (d *deleter) sweep(ctx context.Context, all []extraneous) int64 {
	defer d.dirs.Close()
	if d.report.doubtful.Load() && len(all) > 0 {
		d.report.announce(transfer.Warning(d.dest.path, "nothing is deleted, as not everything could be read and copied"))
	}
	before := d.deleted
	d.spared = 0
	slices.SortFunc(all, func(a, b extraneous) int { return cmp.Compare(a.index, b.index) })
	for _, x := range all {
		if ctx.Err() == nil && !d.report.doubtful.Load() {
			if err := d.sweepDirectory(ctx, x); err != nil {
				d.failed(x.dir.path, err)
			}
		}
	}
	return d.deleted - before
}

// measure returns the room that sweep would make on a device.
func (d *deleter) measure(ctx context.Context, all []extraneous, device uint64) disk.Space {
	pretender := *d
	pretender.trial = &trial{device: device, names: make(map[disk.ID]uint64)}
	pretender.sweep(ctx, all)
	return pretender.trial.freed
}

func (t *trial) add(info disk.Info) {
	if info.Links > 1 && !info.Mode.IsDir() {
		t.names[info.ID]++
		if t.names[info.ID] < info.Links {
			return
		}
	}
	if info.ID.Device == t.device {
		t.freed.Bytes += info.Allocated
		t.freed.Files++
	}
}

func (d *deleter) reportLimit() {
	if d.spared > 0 {
		err := fmt.Errorf("deletion stopped at --max-delete %d, and left %d more", d.MaxDelete, d.spared)
		d.report.announce(transfer.NewNotice(transfer.SeverityDeleteLimit, "", d.dest.path, err))
	}
}

// sweepDirectory leaves the directory with the mode and time that it has been given.
func (d *deleter) sweepDirectory(ctx context.Context, x extraneous) error {
	dir, err := d.dirs.Open(x.dir.place)
	if err != nil {
		return err
	}
	before, err := dir.Stat(".", false)
	if err != nil {
		return err
	}
	opened := d.makeWritable(dir, ".", before)
	d.taken = x.taken
	d.removeAll(ctx, x.dir.place, x.dir.path, before, x.names)
	if d.pretends() {
		return nil
	}
	dir, err = d.dirs.Open(x.dir.place)
	if err != nil {
		return err
	}
	if d.datesDirectories() {
		err = dir.SetTime(".", before.ModTime)
	}
	if disk.IsRefusal(err) { // as has been said already
		err = nil
	}
	if opened {
		err = cmp.Or(dir.Chmod(".", before.Mode), err)
	}
	return err
}

func (d *deleter) makeWritable(dir *disk.Dir, name string, info disk.Info) bool {
	return !d.pretends() && info.Mode&ownerAll != ownerAll && dir.Chmod(name, info.Mode|ownerAll) == nil
}

// failed reports what could not be deleted, which is no reason to keep the rest.
func (d *deleter) failed(path string, err error) {
	if d.trial == nil {
		d.report.announce(transfer.NewNotice(transfer.SeverityContained, "", d.dest.show(path), err))
	}
}

// empty removes what the directory x holds, and reports whether nothing is left.
func (d *deleter) empty(ctx context.Context, in *disk.Place, x leftover) bool {
	if _, isSource := d.dest.sourceDirs.Load(x.info.ID); isSource {
		d.failed(x.path, errIsSource)
		return false
	}
	place := in.Below(x.name, false)
	var names []string
	dir, err := d.dirs.Open(in)
	if err == nil {
		d.makeWritable(dir, x.name, x.info) // from outside, as its mode may not let it be opened
		dir, err = d.dirs.Open(place)
	}
	if err == nil {
		names, err = dir.Names()
	}
	if err != nil {
		d.failed(x.path, err)
		return false
	}
	return d.removeAll(ctx, place, x.path, x.info, names)
}

// A leftover is an entry that the sources lack.
type leftover struct {
	name, path string
	info       disk.Info
}

// removeAll reports whether all of the names in a directory are gone.
func (d *deleter) removeAll(ctx context.Context, place *disk.Place, path string, parent disk.Info, names []string) (gone bool) {
	dir, err := d.dirs.Open(place)
	if err != nil {
		d.failed(path, err)
		return false
	}
	gone = true
	var entries []leftover
	for _, name := range names {
		x := leftover{name: name, path: protocol.JoinPath(path, name)}
		x.info, err = dir.Stat(name, false)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			d.failed(x.path, err)
			gone = false
		case partial.IsName(name) && !x.info.Mode.IsDir():
			gone = d.removePartial(dir, x) && gone
		case d.isProtected(x, parent):
			gone = false
		default:
			entries = append(entries, x)
		}
	}
	// In rsync's order, so that a limit spares the same names.
	order := func(x leftover) string { return transfer.HardLinks.SortKey(x.name, x.info.Mode.IsDir()) }
	slices.SortFunc(entries, func(a, b leftover) int { return strings.Compare(order(b), order(a)) })
	for _, x := range entries {
		gone = d.remove(ctx, place, x) && gone
	}
	return gone
}

// removePartial is for one whose source has gone. It is rudpcat's own, so no rule protects
// it, no limit counts it and no backup keeps it.
func (d *deleter) removePartial(dir *disk.Dir, x leftover) (gone bool) {
	if d.trial != nil {
		d.trial.add(x.info)
	}
	if d.pretends() {
		return true
	}
	err := partial.RemoveUnlocked(dir, x.name)
	if err != nil && err != partial.ErrBusy && !errors.Is(err, fs.ErrPermission) {
		d.failed(x.path, fmt.Errorf("cannot delete it: %w", err))
	}
	return err == nil
}

func (d *deleter) isProtected(x leftover, parent disk.Info) bool {
	isDir := x.info.Mode.IsDir()
	if !d.Flags.Has(transfer.DeleteExcluded) && (d.Filter.Excludes(x.path, isDir) || d.backups.isBackup(x.name)) {
		return true
	}
	otherSystem := d.Flags.Has(transfer.OneFileSystem) && x.info.ID.Device != parent.ID.Device
	return isDir && (otherSystem || d.backups.holds(x.info) || d.dest.isLinkDest(x.info))
}

func (d *deleter) remove(ctx context.Context, in *disk.Place, x leftover) (gone bool) {
	isDir, spared := x.info.Mode.IsDir(), d.spared
	if ctx.Err() != nil || d.report.doubtful.Load() || isDir && !d.empty(ctx, in, x) {
		if d.spared > spared {
			d.spared++
		}
		return false
	}
	if d.Flags.Has(transfer.LimitDelete) && d.deleted >= d.MaxDelete {
		d.spared++
		return false
	}
	backedUp := d.Flags.Has(transfer.Backup) && !isDir && !d.backups.isBackup(x.name)
	if !d.pretends() {
		if err := d.unlink(in, x, backedUp); err != nil {
			d.failed(x.path, fmt.Errorf("cannot delete it: %w", err))
			return false
		}
	}
	d.deleted++
	switch {
	case d.trial == nil && isDir:
		d.report.changed(transfer.Change{Path: x.path + "/", Item: transfer.ItemDeleted})
	case d.trial == nil:
		d.report.changed(transfer.Change{Path: x.path, Item: transfer.ItemDeleted})
	case !backedUp || d.backups.leavesDevice(x.info.ID.Device):
		d.trial.add(x.info)
	}
	return !backedUp || d.BackupDir != ""
}

func (d *deleter) unlink(in *disk.Place, x leftover, backedUp bool) error {
	dir, err := d.dirs.Open(in)
	switch {
	case err != nil:
		return err
	case x.info.Mode.IsDir():
		return dir.RemoveDir(x.name)
	case backedUp && slices.Contains(d.taken, x.name+string(d.Suffix)):
		return moveAside(dir, x.name, string(d.Suffix))
	case backedUp:
		return d.backups.remove(dir, x.name, x.path)
	}
	return dir.Remove(x.name)
}
