package receive

import (
	"golang.org/x/sync/semaphore"

	"context"
	"sync"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// A receiver holds what lasts from one pass over the sources to the next. It starts the
// stages, and gives each only the parts that it needs.
type receiver struct {
	policy  *policy
	in      *messageQueue
	dest    *destination
	share   *share
	report  *reporter
	intake  *intake
	setter  *setter
	backups *backups
	deleter *deleter
}

// A passKind says what one pass over the sources is for.
type passKind byte

const (
	// passList only finds what is to be deleted. The sender's offers are too many to keep,
	// so deleting before copying takes two passes.
	passList passKind = iota
	// passFirst does not begin a large file for which there seems to be no room, as
	// deletion may yet make some.
	passFirst
	passLater
)

// unfinishedWork is what a pass leaves to be done once it is known how that went.
type unfinishedWork struct {
	extraneous []extraneous
	toWiden    []*incoming // directories
	stored     []storedCopy
}

// run makes the passes. There is only one, unless it has to delete before it can copy.
func (r *receiver) run(ctx context.Context) error {
	flags := r.policy.Flags
	pass := passLater
	switch {
	case !flags.Has(transfer.Delete) || r.policy.DryRun || r.policy.Shape.IsSingle() || r.dest.root == nil || r.dest.created:
	case flags.Has(transfer.DeleteFirst):
		pass = passList
	default:
		pass = passFirst
	}
	for ; ; pass = passLater {
		left, err := r.runPass(ctx, pass)
		if err != nil {
			return err
		}
		short := r.report.shortage()
		switch {
		case pass == passList:
			r.deleter.sweep(ctx, left.extraneous)
		case short.err == nil:
			return r.conclude(ctx, left)
		case !r.makeRoom(ctx, pass, short, left.extraneous):
			return short.explain(r.dest, flags)
		}
		r.report.beginAgain(&r.policy.Options)
	}
}

// runPass starts the planner and the committer, and runs the intake and the assembler
// itself. An entry goes through them in the order intake, planner, assembler, committer.
func (r *receiver) runPass(ctx context.Context, pass passKind) (left unfinishedWork, err error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	entries := r.share.window / protocol.EntryCost
	offered := make(chan *incoming, entries)
	planned := make(chan *incoming, entries)
	batch := min(entries/4, r.share.descriptors.size/2) // the other half is for the next batch
	listRoom := semaphore.NewWeighted(protocol.MaxListed)

	planner := &planner{
		policy: r.policy, dest: r.dest, setter: r.setter, backups: r.backups, report: r.report,
		listRoom: listRoom, listOnly: pass == passList,
	}
	committer := &committer{
		placer:      &placer{policy: r.policy, dest: r.dest, setter: r.setter, backups: r.backups, deleter: r.deleter, report: r.report},
		descriptors: r.share.descriptors, assembled: make(chan *incoming, batch), flushed: make(chan struct{}),
	}
	writer := &fileWriter{
		policy: r.policy, dest: r.dest, setter: r.setter, backups: r.backups, report: r.report,
		descriptors: r.share.descriptors, dirs: r.dest.newCursors(), flush: committer.flush, cautious: pass == passFirst,
	}
	assembler := &assembler{report: r.report, writer: writer, planned: planned, commit: committer.add, listed: listRoom}
	if pass == passList {
		assembler.commit = func(*incoming) {}
	}

	var stages sync.WaitGroup
	stages.Go(func() { left.extraneous = planner.run(ctx, offered, planned) })
	stages.Go(func() { left.toWiden = committer.run(ctx) })
	err = r.intake.run(ctx, r.in, offered, assembler)
	if err != nil {
		stop(err)
	}
	if isBroken(err) {
		r.report.out.Close() // which frees any stage that waits to write
	}
	assembler.close()
	close(offered)
	committer.close()
	stages.Wait()
	left.stored = committer.stored
	return left, context.Cause(ctx)
}

// conclude does what has to wait until everything is in place.
func (r *receiver) conclude(ctx context.Context, left unfinishedWork) error {
	r.deleter.sweep(ctx, left.extraneous)
	r.deleter.reportLimit()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	r.setter.finishDirectories(r.dest.root, left.toWiden)
	if err := r.backups.sync(); err != nil {
		return err
	}
	if short := r.report.shortage(); short.err != nil {
		return short.explain(r.dest, r.policy.Flags)
	}
	if !r.policy.Flags.Has(transfer.RemoveSources) || r.policy.DryRun {
		return nil
	}
	if r.report.unsynced.Load() {
		r.report.announce(transfer.Warning(r.dest.path, "no source is removed, as not everything could be synced"))
		return nil
	}
	if err := r.confirm(ctx, left.stored); err != nil {
		return err
	}
	r.report.monitor.RemovingSources()
	r.report.out.Send(protocol.KindRelease, nil)
	return r.intake.awaitDone(ctx, r.in)
}

// makeRoom is for a pass in which the disk was full. It deletes early if the result then
// fits, and reports whether another pass is worth making.
func (r *receiver) makeRoom(ctx context.Context, pass passKind, short shortage, extra []extraneous) bool {
	if !r.policy.Flags.Has(transfer.Delete) || r.report.monitor.Progress().Streamed {
		return false
	}
	free, device, err := short.space(r.dest.root)
	fits := err == nil && !r.report.doubtful.Load() && short.fits(free, r.deleter.measure(ctx, extra, device))
	if fits && r.deleter.sweep(ctx, extra) > 0 {
		return true
	}
	// Files that have shrunk meanwhile may have made room. And a disk that compresses
	// holds more than it says, which only an attempt can show.
	return pass == passFirst && (fits || short.err == errNoRoom)
}
