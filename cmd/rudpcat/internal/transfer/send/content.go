package send

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/await"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/units"
)

// The limits of Options.Bet.
const (
	MaxBet      = readSize
	maxBetFiles = 64
)

var (
	errChanged   = errors.New("the file changed while it was being read")
	errCancelled = errors.New("the receiver gave the file up")
	errMismatch  = errors.New("the file is not the one that the receiver has")
)

// A contentSender is the sender's second stage. It sends what the receiver lacks of each
// offered entry.
type contentSender struct {
	*link
	dirs       *disk.Cursor
	streams    *disk.System
	confirmEnd func(context.Context) error // may be nil
	removing   bool                        // sources, at the end

	index int64       // of the current entry, from 1
	bet   units.Bytes // what is left of it
	owed  int         // answers to come for files that have gone already
	block []byte
}

func newContentSender(peer *link, o *Options, files, streams *disk.System) *contentSender {
	c := &contentSender{link: peer, dirs: disk.NewCursor(files.WorkingDir()), streams: streams, confirmEnd: o.ConfirmEnd,
		removing: o.Flags.Has(transfer.RemoveSources) && !o.DryRun, block: make([]byte, readSize)}
	if !o.DryRun && !o.Checksum && !o.Flags.Has(transfer.DeleteFirst) && o.LinkDest == nil {
		c.bet = min(o.Bet, MaxBet)
	}
	return c
}

// sendAll ends each entry of one pass. Under RemoveSources it returns those that were sent.
func (c *contentSender) sendAll(ctx context.Context, offered <-chan *walk.Entry) (sent []sentEntry) {
	for e := range offered {
		c.index++
		var sum []byte
		var err error
		if e.Type == protocol.TypeFile {
			sum, err = c.sendFile(ctx, e)
		}
		if ctx.Err() != nil {
			return nil
		}
		c.end(e, sum, err)
		c.replies.window.Release(e.Cost())
		if c.removing && err == nil && e.Type != protocol.TypeDir && e.Type != protocol.TypeKept && !e.Stream {
			sent = append(sent, sentEntry{c.index, e.Location, e.Identity})
		}
	}
	return sent
}

func (c *contentSender) end(e *walk.Entry, sum []byte, err error) {
	// A live tree always has files that change or go. Their names are safe from
	// deletion, as they were offered.
	s := transfer.SeverityFailure
	switch {
	case sum != nil:
		c.out.Send(protocol.KindSeal, sum)
		return
	case err == nil || err == errCancelled:
		c.out.Send(protocol.KindPass, nil)
		return
	case err == errMismatch:
		c.out.Send(protocol.KindDiffers, nil)
		return
	case errors.Is(err, fs.ErrNotExist):
		s, err = transfer.SeverityVanished, walk.ErrVanished
	case err == errChanged || err == disk.ErrNotRegular:
		s = transfer.SeverityContained
	}
	c.announce(transfer.NewNotice(s, e.Path, e.Source, err))
	c.out.Send(protocol.KindAbandon, nil)
}

// sendFile sends a file's operations and returns its digest, or nil if the
// receiver has no use for the file.
func (c *contentSender) sendFile(ctx context.Context, e *walk.Entry) ([]byte, error) {
	var f *sourceFile
	if c.bet > 0 && c.index <= maxBetFiles && len(c.replies.answers) <= c.owed && !e.Stream {
		// A file that cannot be read is a failure only if it is wanted.
		f, _ = c.open(ctx, e)
	}
	if f != nil {
		defer f.file.Close()
		whole := f.sendHead(c.bet)
		c.bet -= f.ops.offset
		if whole {
			c.owed++
			return f.ops.seal(), nil
		}
	}

	a, err := c.nextAnswer(ctx)
	if err != nil {
		return nil, err
	}
	defer c.replies.listed.Add(-a.Listed())
	switch {
	case a.Kind == protocol.KindSkip:
		return nil, nil
	case e.Stream:
		return c.sendStream(ctx, e)
	case f == nil:
		f, err = c.open(ctx, e)
		if err != nil {
			return nil, err
		}
		defer f.file.Close()
	}
	if err := f.sendRest(a); err != nil {
		return nil, err
	}
	return f.ops.seal(), nil
}

func (c *contentSender) open(ctx context.Context, e *walk.Entry) (*sourceFile, error) {
	file, info, err := e.Open(c.dirs)
	if err != nil {
		return nil, err
	}
	e.Identity = info.Identity()
	ops := newOperations(ctx, c.link, c.index, e)
	ops.amend(info.ModTime, info.Size) // the offer may be hours old
	return &sourceFile{ops: ops, file: file, opened: info, block: c.block}, nil
}

func (c *contentSender) nextAnswer(ctx context.Context) (*protocol.Answer, error) {
	for ; ; c.owed-- {
		a, err := await.Take(ctx, c.replies.answers)
		if err != nil || c.owed == 0 {
			return a, err
		}
		c.replies.listed.Add(-a.Listed())
	}
}

func (c *contentSender) sendStream(ctx context.Context, e *walk.Entry) ([]byte, error) {
	c.monitor.Add(transfer.Progress{Streamed: true})
	ops := newOperations(ctx, c.link, c.index, e)
	if err := ops.interrupted(); err != nil { // Run may have returned without seeing that
		return nil, err
	}
	f, err := c.streams.OpenStream(e.Local, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	err = ops.sendToEnd(f, c.block)
	if err == nil && c.confirmEnd != nil {
		err = c.confirmEnd(ctx)
	}
	if err != nil {
		return nil, err
	}
	return ops.seal(), nil
}
