package receive

import (
	"cmp"
	"context"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// Files are synced in batches, as one sync costs about the same as a thousand.
const (
	maxBatch  = protocol.MaxPending / 4
	BatchTime = 250 * time.Millisecond
)

// A committer is the receiver's last stage. It gives assembled entries their final names.
// It goes on after the transfer has failed, so that whole files are not lost.
type committer struct {
	*placer
	descriptors *descriptors
	assembled   chan *incoming // holds one batch; nil asks for a flush
	flushed     chan struct{}

	// unfinished holds the directories that may still gain entries, outermost
	// first. Their modes and times are set last.
	unfinished []*incoming
	toWiden    []*incoming
	unsynced   []*directory // in which names have changed
	stored     []storedCopy // under RemoveSources
	stuck      bool         // the checkpoint can go no further
}

func (c *committer) add(e *incoming) { c.assembled <- e }
func (c *committer) close()          { close(c.assembled) }

// flush returns when all that has been added is in place.
func (c *committer) flush() {
	c.assembled <- nil
	<-c.flushed
}

// run returns the directories that are to let more people in. They wait until all in them
// has its own mode, and what is to be deleted has gone.
func (c *committer) run(ctx context.Context) (toWiden []*incoming) {
	c.dirs = disk.NewCursor(c.dest.root)
	c.others = c.dest.newCursors()
	c.keepsTimes = make(map[uint64]bool)
	defer c.dirs.Close()
	defer c.others.close()
	defer c.deleter.dirs.Close()
	for first := range c.assembled {
		batch, flush := c.gather(first)
		c.commit(ctx, batch)
		if flush {
			c.flushed <- struct{}{}
		}
		if len(c.unsynced) >= maxBatch {
			c.syncDirectories()
		}
	}
	c.finishDirectories(0)
	c.syncDirectories()
	return c.toWiden
}

// gather returns a batch, and whether the assembler waits for it.
func (c *committer) gather(next *incoming) (batch []*incoming, flush bool) {
	timer := time.NewTimer(BatchTime)
	defer timer.Stop()
	short, forget := c.descriptors.whenShort()
	defer forget()
	for open := true; open; {
		if next == nil {
			return batch, true
		}
		batch = append(batch, next)
		if len(batch) >= cap(c.assembled) {
			break
		}
		if len(c.assembled) > 0 {
			next = <-c.assembled
			continue
		}
		select {
		case next, open = <-c.assembled:
		case <-short:
			open = false
		case <-timer.C:
			open = false
		}
	}
	return batch, false
}

func (c *committer) commit(ctx context.Context, batch []*incoming) {
	errs := c.prepareFiles(batch)
	for _, e := range batch {
		c.finishDirectories(e.Depth)
		err := errs[e]
		if err == nil && e.step > stepLeave {
			err = c.place(ctx, e)
		}
		if e.partial != nil {
			err = c.closePartial(e, err)
		}
		if err != nil {
			c.report.fail(e, err)
		}
		if e.Type == protocol.TypeDir && e.step != stepNone {
			c.unfinished = append(c.unfinished, e)
		}
		c.record(e)
		if e.Type != protocol.TypeDir { // a leader is kept to the end of the pass, and these may be large
			e.Xattrs, e.Siblings = nil, nil
			e.ACLs, e.goal.acl = nil, nil
		}
	}
}

// prepareFiles gives the partials their attributes, and puts them on stable storage.
func (c *committer) prepareFiles(batch []*incoming) map[*incoming]error {
	errs := make(map[*incoming]error)
	var entries []*incoming
	var files []disk.Written
	for _, e := range batch {
		if e.partial == nil {
			continue
		}
		if err := c.prepare(e); err != nil {
			errs[e] = err
			continue
		}
		entries, files = append(entries, e), append(files, disk.Written{File: e.partial.File, Device: e.partial.Opened.ID.Device})
	}
	for i, err := range disk.NewSyncer(len(files)).Files(files) {
		if err != nil {
			errs[entries[i]] = err
			c.discardPartial(entries[i]) // the cache may hold what the disk has lost
		}
	}
	return errs
}

// prepare gives an assembled file its attributes.
func (c *committer) prepare(e *incoming) error {
	dir, err := c.dirs.Open(e.parent.place)
	if err != nil {
		return err
	}
	if e.inPlace {
		return c.setter.apply(e, disk.Entry{Dir: dir, Name: e.Name, File: e.partial.File})
	}
	e.goal.checkACL = e.goal.checkACL || e.partial.Resumed // it may have inherited one back then
	return c.setter.adjust(e, disk.Entry{Dir: dir, Name: e.partialName, File: e.partial.File}, e.partial.Opened)
}

// closePartial returns err, or else what has gone wrong since.
func (c *committer) closePartial(e *incoming, err error) error {
	p := e.partial
	e.partial = nil
	if isFull(err) {
		c.discardPartial(e)
	}
	defer c.descriptors.release()
	if err := cmp.Or(err, p.Close()); err != nil {
		return err
	}
	return c.restoreTime(e, p.Opened)
}

// record tells everybody who needs to know what has become of an entry.
func (c *committer) record(e *incoming) {
	// Other failures are the checkpoint's exceptions.
	c.stuck = c.stuck || e.putOff
	if e.failed {
		return
	}
	if e.Type == protocol.TypeFile {
		c.report.monitor.Add(transfer.Progress{FilesDone: 1})
		if !c.stuck && !c.DryRun && !e.Stream {
			c.report.monitor.Advance(transfer.Path(e.Path))
		}
	}
	if e.step == stepNone {
		return
	}
	if c.report.listsChanges && (e.isChanged() || c.Flags.Has(transfer.ItemizeAll)) {
		c.report.changed(e.change())
	}
	if c.DryRun || c.dest.root == nil {
		return
	}
	vouch := c.Flags.Has(transfer.RemoveSources) && e.Type != protocol.TypeDir && !e.imperfect
	if n := len(c.unsynced); (e.isWritten() || vouch) && (n == 0 || c.unsynced[n-1] != e.parent) {
		c.unsynced = append(c.unsynced, e.parent)
	}
	if vouch {
		c.vouch(e)
	}
}

// vouch notes that an entry will be safe once its directory is synced. A file
// that was there already may not have reached the disk yet.
func (c *committer) vouch(e *incoming) {
	if e.Type == protocol.TypeFile && e.step != stepContent {
		f, _, err := c.others.read(e.location())
		if err == nil {
			err = f.Sync()
			f.Close()
		}
		if err != nil {
			c.report.fail(e, err)
			return
		}
	}
	now, err := c.others.stat(e.location())
	if err == nil && !e.matchesStored(now) {
		err = errCopyChanged
	}
	if err != nil {
		c.report.fail(e, err)
		return
	}
	c.stored = append(c.stored, storedCopy{e.index, e.Path, e.location(), now})
}

// finishDirectories sets the attributes of those at depth or below.
func (c *committer) finishDirectories(depth int) {
	for n := len(c.unfinished); n > 0 && c.unfinished[n-1].Depth >= depth; n-- {
		e := c.unfinished[n-1]
		c.unfinished = c.unfinished[:n-1]
		switch {
		case c.DryRun:
		case !e.isNew() && e.widens():
			c.toWiden = append(c.toWiden, e)
		default:
			c.setter.finishDirectory(c.dirs, e)
		}
	}
}

// syncDirectories makes the new names last.
func (c *committer) syncDirectories() {
	syncer, done := disk.NewSyncer(len(c.unsynced)), make(map[*directory]bool)
	check := func(path string, err error) {
		if err != nil && !disk.IsRefusal(err) { // its final mode may shut us out
			c.report.unsynced.Store(true)
			c.report.announce(transfer.NewNotice(transfer.SeverityFailure, path, c.dest.show(path), err))
		}
	}
	for _, d := range c.unsynced {
		if done[d] {
			continue
		}
		done[d] = true
		dir, err := c.dirs.Open(d.place)
		if err == nil {
			err = syncer.Dir(dir)
		}
		check(d.path, err)
	}
	check(transfer.ContentsName, syncer.Finish())
	c.unsynced = nil
}
