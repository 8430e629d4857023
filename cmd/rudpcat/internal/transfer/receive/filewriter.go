package receive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/units"
)

// largeFile is the size from which a cautious fileWriter looks at the room on the disk first.
const largeFile = units.MiB

// A fileWriter is the assembler's way to the disk.
type fileWriter struct {
	*policy
	dest        *destination
	setter      *setter
	backups     *backups
	report      *reporter
	descriptors *descriptors
	dirs        cursors
	block       []byte

	cautious bool // see passFirst
	// flush puts the assembled files in place. replacing means that some of them will then
	// free the room of an old one.
	flush     func()
	replacing bool
}

// begin returns the output for an entry whose content is wanted.
func (w *fileWriter) begin(ctx context.Context, e *incoming) output {
	if w.dest.stream != "" {
		return &streamOutput{ctx: ctx, dest: w.dest}
	}
	return &fileOutput{fileWriter: w, ctx: ctx, e: e}
}

// makeRoom reports whether it may have freed some of the disk.
func (w *fileWriter) makeRoom() bool {
	if !w.replacing {
		return false
	}
	w.flush()
	w.replacing = false
	return true
}

// checkRoom spares the link, and the disk's other users, a file that is sure not to fit.
func (w *fileWriter) checkRoom(e *incoming, dir *disk.Dir) error {
	need := e.roomNeeded()
	if !(w.cautious && need >= largeFile) && !disk.IsFull(w.report.shortage().err) {
		return nil
	}
	for {
		if free, err := dir.Space(); err != nil || free.Bytes >= need {
			return nil
		}
		if !w.makeRoom() {
			return errNoRoom
		}
	}
}

// open returns the file that e's content is to be written to.
func (w *fileWriter) open(ctx context.Context, e *incoming) (p *partial.File, err error) {
	dir, err := w.dirs.open(e.parent)
	if err != nil {
		return nil, err
	}
	if err := w.checkRoom(e, dir); err != nil {
		return nil, err
	}
	if err := w.descriptors.acquire(ctx); err != nil {
		return nil, err
	}
	if e.inPlace {
		p, err = w.openInPlace(ctx, e, dir)
	} else {
		p, err = partial.AwaitLock(ctx, func() (*partial.File, error) { return partial.Lock(dir, e.partialName) })
		if errors.Is(err, fs.ErrPermission) && e.replacesFile() {
			err = fmt.Errorf("%w in its directory (--inplace needs only the file)", err)
		}
	}
	if err != nil {
		w.descriptors.release()
		return nil, err
	}
	p.MakeRoom = w.makeRoom
	return p, nil
}

func (w *fileWriter) openInPlace(ctx context.Context, e *incoming, dir *disk.Dir) (*partial.File, error) {
	if e.backedUp {
		if err := w.backups.keep(dir, e.Name, e.Path, true); err != nil {
			return nil, err
		}
	}
	p, err := partial.AwaitLock(ctx, func() (*partial.File, error) { return partial.LockInPlace(dir, e.Name) })
	if err != nil {
		return nil, err
	}
	err = markUnfinished(dir, e)
	switch {
	case err == nil:
	case w.Flags.Has(transfer.Update):
		err = fmt.Errorf("-u with --inplace must mark the file as unfinished, and cannot make a name in its directory: %w", err)
	case disk.IsRefusal(err) || disk.IsFull(err) || errors.Is(err, syscall.EROFS): // these are what InPlace is for
		err = nil
	}
	if err == nil {
		err = w.setter.narrow(e, disk.Entry{Dir: dir, Name: e.Name, File: p.File}, p.Opened, 0)
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// abandon closes e's partial. It keeps that for the next attempt if it holds anything,
// unless it has filled the disk.
func (w *fileWriter) abandon(e *incoming, cause error) {
	p := e.partial
	e.partial = nil
	defer w.descriptors.release()
	defer p.Close()
	if e.inPlace || p.Yielded != nil || p.Size > 0 && !isFull(cause) {
		return
	}
	if dir, err := w.dirs.open(e.parent); err == nil && dir.Remove(e.partialName) == nil {
		e.discarded, e.resumable = p.Size, 0
	}
}

// refusal returns why a file that differs is not written.
func (w *fileWriter) refusal(e *incoming) error {
	if w.overwrite || e.old == nil {
		return errWouldWrite
	}
	return w.errDiffers
}
