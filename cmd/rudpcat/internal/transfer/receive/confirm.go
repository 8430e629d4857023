package receive

import (
	"context"
	"errors"
	"fmt"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

var errCopyChanged = errors.New("it has been changed or replaced")

// A storedCopy is an entry whose source may be removed, if it stays as it was stored.
type storedCopy struct {
	index int64 // of its offer
	path  string
	location
	stored disk.Info
}

// confirm tells the sender which copies are still in place. It is the last thing before the
// sources go, as somebody may have removed a copy in the hours since it was stored.
func (r *receiver) confirm(ctx context.Context, copies []storedCopy) error {
	dirs := r.dest.newCursors()
	defer dirs.close()
	for _, c := range copies {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err := c.check(dirs); err != nil {
			r.report.announce(transfer.NewNotice(transfer.SeverityContained, c.path, r.dest.show(c.path), fmt.Errorf("its source is not removed: %w", err)))
			continue
		}
		r.report.out.Send(protocol.KindStored, protocol.Fields{}.Uint(c.index))
	}
	return nil
}

func (c *storedCopy) check(dirs cursors) error {
	now, err := dirs.stat(c.location)
	if err != nil {
		return err
	}
	// The transfer itself may have given the file another name, or taken one away.
	linked := max(now.Links, c.stored.Links) > 1
	if now.Identical(c.stored) || linked && now.Identity().SameButForLinks(c.stored.Identity()) {
		return nil
	}
	return errCopyChanged
}

// matchesStored reports whether now can be what the committer has just put under e's name,
// or left there.
func (e *incoming) matchesStored(now disk.Info) bool {
	if e.step <= stepAdjust && e.old != nil && !now.Same(*e.old) {
		return false
	}
	// A later name of a file has the size that the first name had when it was read.
	return e.isOfKind(now) && (e.Type != protocol.TypeFile || e.leader != nil || now.Size == e.Size)
}
