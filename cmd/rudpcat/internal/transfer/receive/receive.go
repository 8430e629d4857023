// Package receive is the receiving end of a transfer. An entry goes through the intake, the
// planner, the assembler and the committer, and belongs to one of them at a time. pass.go
// starts these stages, and calls the deleter when they are done.
package receive

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
)

// Options adjusts Run. The zero value suits a sender that is not
// the user's own command.
type Options struct {
	// Overwrite lets an entry replace a different file or link, or an empty directory,
	// and change the attributes of what is there. Without it a sender can only add.
	Overwrite bool
	// ErrDiffers, if set, is why an entry fails that only Overwrite would let in. The
	// default names the flag of `recv`.
	ErrDiffers error
	// AllowOwners lets the sender set owners, groups, set-id bits and the
	// attributes that only root may set, and make devices.
	AllowOwners bool
	// AllowDelete lets the sender ask for Delete.
	AllowDelete bool
	// Asked, if set, holds what this end's user has asked for. What the sender asks for
	// then counts for nothing. Otherwise its paths must stay inside the destination.
	Asked *transfer.Options
	// AsTarget reads the destination as rsync does: it is the new name of a
	// single file, unless it is a directory or ends in a slash. It may be a stream.
	AsTarget bool
	// Expect, if not empty, lists the sources that were asked for. The sender
	// may offer no others.
	Expect []walk.Source
	// Root, if set, is a directory that the destination and all other paths start from
	// and cannot leave.
	Root string
	// Refuse, if set, is asked about each path below the destination that is to be
	// written, with slashes. An error fails that entry, and all below it.
	Refuse func(path string) error
	// Budget is shared by the transfers that a process runs at once. It may be nil.
	Budget *Budget
	// OnStart, if set, hears that a sender has begun, and for how long it will retry.
	OnStart func(retry time.Duration)
	Monitor *transfer.Monitor

	// Intercept, if set, sees every call on the file system.
	Intercept disk.Interceptor
}

// fatalGrace is how long a receiver that must stop waits for the sender to read the
// reason and hang up.
const fatalGrace = 5 * time.Second

// Run writes what the sender at the other end of stream offers, at or below
// the path dest. Files that are whole stay, however it ends.
func Run(ctx context.Context, stream transfer.Stream, dest string, opts Options) error {
	opts.Monitor = cmp.Or(opts.Monitor, new(transfer.Monitor))
	if opts.Budget == nil {
		opts.Budget = NewBudget()
	}
	share := opts.Budget.newShare()
	defer share.release()
	defer context.AfterFunc(ctx, func() { stream.Abort(context.Cause(ctx)) })()

	out := protocol.NewOutbox()
	out.Send(protocol.KindWindow, protocol.Fields{}.Uint(share.window))
	var writer sync.WaitGroup
	writer.Go(func() { out.Run(ctx, stream, &protocol.Compressor{Mode: transfer.CompressOff}) })
	in := readAhead(stream, opts.Monitor, share.window)

	err := serve(ctx, in, out, share, dest, &opts)
	if err == nil {
		out.Send(protocol.KindResult, protocol.EncodeReport(opts.Monitor.Report()))
		out.Close()
		in.discard() // until the caller closes the stream
		writer.Wait()
		return opts.Monitor.Result()
	}

	drained := in.discard()
	if !isBroken(err) && ctx.Err() == nil && err != protocol.ErrNotFileProtocol {
		grace := time.AfterFunc(fatalGrace, func() { stream.Abort(err) })
		out.Send(protocol.KindFatal, protocol.EncodeText(err.Error()))
		out.Close()
		<-drained
		writer.Wait()
		grace.Stop()
	}
	err = cmp.Or(context.Cause(ctx), err)
	stream.Abort(err)
	out.Close()
	writer.Wait()
	<-drained
	return opts.Monitor.CutShort(err)
}

func isBroken(err error) bool {
	_, broken := errors.AsType[*transfer.StreamError](err)
	return broken
}

// serve runs a transfer up to its result, and returns when the disk is at rest.
func serve(ctx context.Context, in *messageQueue, out *protocol.Outbox, share *share, path string, opts *Options) error {
	policy, err := readOpening(ctx, in, share, opts)
	if err != nil {
		return err
	}
	opts.Monitor.Begin(&policy.Options, policy.Checkpoint)
	if opts.OnStart != nil {
		opts.OnStart(policy.Retry)
	}
	dest, err := openDestination(path, policy, opts)
	if err != nil {
		return err
	}
	defer dest.close()

	report := &reporter{out: out, monitor: opts.Monitor, dest: dest, listsChanges: policy.DryRun || policy.Flags.Has(transfer.Itemize)}
	defer report.sendProgress()()
	for _, path := range dest.missingLinkDests {
		report.announce(transfer.Warning(string(path), "--link-dest finds no such directory, so every file is copied"))
	}
	backups := &backups{policy: policy, dest: dest}
	defer backups.close()
	r := &receiver{
		policy: policy, in: in, dest: dest, share: share, report: report, backups: backups,
		setter:  &setter{policy, report},
		intake:  &intake{policy: policy, dest: dest, report: report, window: share.window},
		deleter: &deleter{policy: policy, dest: dest, report: report, backups: backups, dirs: disk.NewCursor(dest.root)},
	}
	return r.run(ctx)
}
