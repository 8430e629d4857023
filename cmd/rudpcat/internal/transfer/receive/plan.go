package receive

import (
	"golang.org/x/sync/semaphore"

	"cmp"
	"context"
	"errors"
	"io/fs"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

var (
	errIntoItself   = errors.New("not copied: the source of this directory is the destination itself (--exclude leaves it out)")
	errNotForStream = errors.New("only a file can be written to a pipe or device")
)

// A planner is the receiver's second stage. It compares offers with the destination,
// answers them, and makes the directories.
type planner struct {
	*policy
	dest     *destination
	setter   *setter
	backups  *backups
	report   *reporter
	listRoom *semaphore.Weighted // for the lister
	listOnly bool                // nothing is compared

	// The rest is its own, and lasts for one run.
	lister      *lister
	goals       *goals
	dirs        cursors
	pretend     bool             // nothing is written
	open        []*openDirectory // those that may get more offers, by depth
	extraneous  []extraneous
	sweepsEnded bool // see ignoreDirectory
	leaders     map[int64]*incoming
	inodes      map[disk.ID]inodeUse // of the old files that have several names
	coarse      map[uint64]bool      // by device: whether times have steps of two seconds
	// reserved holds offered paths that look like partials, and so must not be
	// used as partials.
	reserved map[string]bool
}

// An openDirectory is what the planner knows of a directory until its last offer.
type openDirectory struct {
	listing
	offered     twins
	sweep       *incoming       // the directory, if what is not offered is to be deleted
	accepted    []bool          // for sweep: which of the listing's names offers account for
	backups     map[string]bool // the names that backups will take
	likeBackups []string        // the offered names that look like those of backups
}

// run returns what the destination has and the sources lack.
func (p *planner) run(ctx context.Context, offered <-chan *incoming, planned chan<- *incoming) []extraneous {
	p.begin()
	defer p.dirs.close()
	for e := range offered {
		if ctx.Err() != nil {
			return nil
		}
		p.closeDirectories(e.Depth + 1)
		err := p.plan(ctx, e)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			p.report.fail(e, err)
			e.step, e.wanted = stepNone, false
		}
		if e.dir != nil {
			e.dir.failure = cmp.Or(e.parent.failure, err)
			p.openDirectory(e)
		}
		if e.Type == protocol.TypeFile {
			p.report.out.Send(e.answer(), nil)
		}
		planned <- e
	}
	p.closeDirectories(1)
	return p.extraneous
}

func (p *planner) begin() {
	p.dirs = p.dest.newCursors()
	p.lister = &lister{p.dirs, p.report, p.listRoom}
	p.goals = &goals{policy: p.policy, report: p.report, dirs: p.dirs}
	p.pretend = p.DryRun || p.listOnly
	p.open = []*openDirectory{{}}
	p.leaders = make(map[int64]*incoming)
	p.inodes = make(map[disk.ID]inodeUse)
	p.coarse = make(map[uint64]bool)
	p.reserved = make(map[string]bool)
}

func (e *incoming) answer() protocol.Kind {
	switch {
	case !e.wanted:
		return protocol.KindSkip
	case !e.mayWrite:
		return protocol.KindCompare
	}
	return protocol.KindWant
}

func (p *planner) plan(ctx context.Context, e *incoming) error {
	switch {
	case isFull(e.parent.failure): // it counts towards the room that is needed
		return e.parent.failure
	case e.parent.failure != nil:
		e.failed = true
		return nil
	case e.parent.ignored:
		return errIgnoredParent
	case p.dest.stream != "":
		return p.planStream(e)
	}
	if e.Type == protocol.TypeDir && p.sameMachine && p.Flags.Has(transfer.Delete) && e.ID != (disk.ID{}) {
		p.dest.sourceDirs.Store(e.ID, true)
	}
	if e.Name == transfer.ContentsName {
		return p.planTop(e)
	}
	if !disk.IsLocalName(e.Name) {
		return errBadLocalName
	}
	dir, err := p.lookUp(e)
	if err != nil || e.Type == protocol.TypeKept || p.listOnly && e.Type != protocol.TypeDir {
		return err
	}
	if err := p.checkAllowed(e); err != nil {
		return err
	}
	switch {
	case e.Type == protocol.TypeSpecial && !p.mayMake(e):
		return nil
	case e.Type == protocol.TypeDir && p.isLeftAlone(e):
		return p.ignoreDirectory(e, dir)
	case e.Type == protocol.TypeDir:
		return p.planDirectory(e, dir)
	case p.isLeftAlone(e):
		p.useInode(e.old, inodeKept)
		p.countReused(e)
		return nil
	}
	if err := p.checkReplaceable(e); err != nil {
		return err
	}
	if err := p.planEntry(ctx, e); err != nil {
		return err
	}
	p.planBackup(e)
	return nil
}

func (p *planner) checkAllowed(e *incoming) error {
	switch {
	case e.ID == disk.ID{}:
	case e.Type == protocol.TypeDir && p.sameMachine && e.ID == p.dest.id:
		return errIntoItself
	// A file server shows one file with one inode number on all machines.
	case e.Type != protocol.TypeDir && e.old != nil && e.ID.Inode == e.old.ID.Inode && e.Changed == e.old.ChangeTime.UnixNano():
		return errOwnSource
	}
	return p.checkPath(e.Path)
}

// lookUp fills in what the destination has under e's name. It returns e's
// directory, or nil if there is nothing to be done there now.
func (p *planner) lookUp(e *incoming) (dir *disk.Dir, err error) {
	in := p.open[e.Depth]
	e.twin = in.offered.add(e.Name)
	p.choosePartialName(e, "")
	in.accept(e.Name)
	in.accept(e.partialName)
	if in.sweep != nil && p.backups.isBackup(e.Name) {
		in.likeBackups = append(in.likeBackups, e.Name)
	}
	if e.parent.absent || e.parent.fresh && e.Type != protocol.TypeDir { // a name taken since then is found at the rename
		return nil, nil
	}

	dir, err = p.dirs.open(e.parent)
	if err != nil {
		return nil, err
	}
	e.old, err = dir.LookUp(e.Name)
	if e.old != nil && !p.Shape.IsSingle() {
		err = in.checkOwnName(dir, e.Name, e.twin)
		if in.sweep != nil && !in.has(e.Name) {
			for _, stored := range in.storedAs(e.Name) {
				in.accept(stored)
			}
		}
	}
	if err != nil || e.parent.fresh || !in.mayHavePartials() {
		return dir, err
	}
	return dir, p.findPartials(e, dir, in)
}

// isLeftAlone applies IgnoreExisting and Update. As in rsync, the latter holds only
// between plain files, and goes by whole seconds. Neither protects a file that a copy
// itself has half overwritten, or is overwriting under another name.
func (p *planner) isLeftAlone(e *incoming) bool {
	switch {
	case e.old == nil || e.unfinished || p.inodes[e.old.ID] == inodeRewritten:
		return false
	case p.Flags.Has(transfer.IgnoreExisting):
		return e.Type != protocol.TypeDir || e.isNew()
	}
	return p.Flags.Has(transfer.Update) && e.replacesFile() && e.old.ModTime.Unix() > e.ModTime.Unix()
}

func (p *planner) mayMake(e *incoming) bool {
	switch {
	case !p.Flags.Makes(e.Mode):
		return false
	case e.Mode&fs.ModeDevice == 0:
		return true
	case !p.me.isRoot():
		p.report.announce(transfer.Warning(p.dest.show(e.Path), "skipped: only root can make a device"))
		return false
	}
	return p.goals.consents(e, "devices")
}

func (p *planner) checkReplaceable(e *incoming) error {
	switch {
	case e.old == nil:
	case e.old.Mode.IsDir() && !p.overwrite:
		return errDirectoryInWay
	case e.old.Mode.IsDir() && !p.Flags.Has(transfer.Delete):
		dir, err := p.dirs[0].Open(e.parent.place.Below(e.Name, false))
		if err != nil {
			return err
		}
		names, err := dir.Names()
		if len(names) > 0 {
			return errFullDirectory
		}
		return err
	case p.mustKeepSpecial(e):
		return errSpecialInWay
	}
	return nil
}

// mustKeepSpecial reports whether e's name is that of a special file which it may not replace.
func (p *planner) mustKeepSpecial(e *incoming) bool {
	mayReplace := p.Flags.Has(transfer.Specials) && (p.allowOwners || e.Type == protocol.TypeSpecial)
	return protocol.TypeOf(e.old.Mode) == protocol.TypeSpecial && !mayReplace
}

// planBackup notes the name that a backup beside e will take, which a later offer may
// have too. A half-written file is no backup: the whole one was kept when that began.
func (p *planner) planBackup(e *incoming) {
	e.backedUp = p.Flags.Has(transfer.Backup) && p.overwrite && e.old != nil && !e.old.Mode.IsDir() && !e.unfinished
	if !e.backedUp || !e.isWritten() || p.BackupDir != "" {
		return
	}
	in := p.open[e.Depth]
	if in.backups == nil {
		in.backups = make(map[string]bool)
	}
	in.backups[e.Name+string(p.Suffix)] = true
}

func (p *planner) countReused(e *incoming) {
	if e.Type == protocol.TypeFile {
		p.report.monitor.Add(transfer.Progress{Reused: e.Size})
	}
}

func (p *planner) planStream(e *incoming) error {
	if e.Type != protocol.TypeFile {
		return errNotForStream
	}
	e.step = stepContent
	e.wanted, e.mayWrite = !p.pretend, true
	if e.wanted {
		p.report.monitor.Add(transfer.Progress{Streamed: true})
	}
	return nil
}
