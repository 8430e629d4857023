// Package send is the sending end of a transfer. The offerer offers what the walk finds,
// and the contentSender follows it with what the receiver lacks. Both hear from the
// receiver through replies.
package send

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/await"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/units"
)

// Options adjusts Run.
type Options struct {
	transfer.Options
	// Root, if set, is a directory that every source starts from and cannot leave.
	Root string
	// ConfirmEnd, if set, is called when a source that is a stream has ended. An error
	// means that the stream was cut short, and the file is not put in place.
	ConfirmEnd func(context.Context) error
	// Bet is how much to send before the first answers have come, up to MaxBet. That
	// saves a round trip if the files are wanted, and is wasted if they are not.
	Bet units.Bytes
	// Timeout, unless 0, ends the transfer when a call on a source takes that long.
	Timeout time.Duration
	// Retry tells the receiver for how long the caller will come back if the
	// stream breaks.
	Retry time.Duration
	// IdleRate, if set, returns the rate that the stream could carry if it has
	// sent all that it was given, and otherwise 0.
	IdleRate func() units.Rate
	Monitor  *transfer.Monitor

	// Intercept, if set, sees every call on the file system.
	Intercept disk.Interceptor
}

var errConfinedLinks = errors.New("-L is not allowed where a copy is confined to a directory")

// openSystem checks the options, and returns the System that the sources are in.
func (o *Options) openSystem() (*disk.System, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	if o.Root != "" && o.Flags.Has(transfer.CopyLinks) {
		return nil, errConfinedLinks
	}
	return disk.NewSystem(o.Root, o.Intercept)
}

// Run copies sources to the receiver at the other end of stream. It returns nil
// only when the receiver has said that everything is in place.
func Run(ctx context.Context, stream transfer.Stream, sources []walk.Source, opts Options) error {
	monitor := cmp.Or(opts.Monitor, new(transfer.Monitor))
	monitor.Begin(&opts.Options, opts.Checkpoint)
	sys, err := opts.openSystem()
	if err != nil {
		stream.Abort(err)
		return err
	}
	defer sys.Close()

	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	keepStream := context.AfterFunc(ctx, func() { stream.Abort(context.Cause(ctx)) })
	out := protocol.NewOutbox()
	packer := &protocol.Compressor{Mode: opts.Compression, IdleRate: opts.IdleRate, Monitor: monitor}
	replies := newReplies(&opts.Options, monitor, packer)
	var writer sync.WaitGroup
	defer writer.Wait()
	// Whatever makes a write fail reaches the reader too, after the receiver's own
	// account of it.
	writer.Go(func() { out.Run(ctx, stream, packer) })

	peer := &link{out, monitor, replies}
	offers := &offerer{link: peer, options: &opts.Options, sys: watch(ctx, sys, opts.Timeout, stop), retry: opts.Retry}
	content := newContentSender(peer, &opts, watch(ctx, sys, opts.Timeout, stop), watch(ctx, sys, opts.StreamTimeout, stop))
	// This fails only when ctx ends. Nothing waits for it then, as it may be stuck in a
	// system call.
	go runPasses(ctx, sources, offers, content)

	err = replies.read(protocol.NewInbox(stream, monitor, protocol.MinWindow))
	if err == nil {
		keepStream()
		out.Close()
		return monitor.Result()
	}
	stop(err)
	stream.Abort(context.Cause(ctx))
	return monitor.CutShort(context.Cause(ctx))
}

// runPasses goes over the sources for as long as the receiver asks, which is once
// unless it deletes before it has everything.
func runPasses(ctx context.Context, sources []walk.Source, offers *offerer, content *contentSender) {
	defer content.dirs.Close()
	for {
		offered := make(chan *walk.Entry, protocol.MaxPending)
		go offers.offerAll(ctx, sources, offered)
		sent := content.sendAll(ctx, offered)
		next, err := content.endPass(ctx)
		if err != nil {
			return
		}
		if next.kind == protocol.KindRelease {
			removeSources(ctx, content.link, content.dirs, sent, next.stored)
			content.endPass(ctx)
			return
		}
	}
}

// A link is how a stage of the sender talks with the receiver.
type link struct {
	out     *protocol.Outbox
	monitor *transfer.Monitor
	replies *replies
}

// announce tells both users.
func (l *link) announce(n transfer.Notice) {
	l.monitor.Notice(n)
	l.out.Send(protocol.KindNotice, protocol.EncodeNotice(n))
}

// endPass says that every entry has ended, and waits for what is to follow. After the
// result, ctx ends.
func (l *link) endPass(ctx context.Context) (sequel, error) {
	if err := ctx.Err(); err != nil {
		return sequel{}, err
	}
	l.replies.saidDone.Store(true)
	l.out.Send(protocol.KindDone, nil)
	return await.Take(ctx, l.replies.sequels)
}
