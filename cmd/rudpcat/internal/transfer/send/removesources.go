package send

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
)

var errSourceChanged = errors.New("not removed: it has changed since it was read")

// A sentEntry is a source that RemoveSources may remove.
type sentEntry struct {
	index int64 // of its offer, from 1
	walk.Location
	read disk.Identity
}

// removeSources removes those of sent that the receiver has stored. It runs only once all
// is synced, so a copy that breaks off leaves every source.
func removeSources(ctx context.Context, peer *link, dirs *disk.Cursor, sent []sentEntry, stored []int64) {
	unlinked := make(map[disk.Identity]bool)
	for _, e := range sent {
		if _, ok := slices.BinarySearch(stored, e.index); !ok || ctx.Err() != nil {
			continue
		}
		if err := e.remove(dirs, unlinked); err != nil && !disk.IsAbsent(err) {
			peer.announce(transfer.NewNotice(transfer.SeverityContained, "", e.Source, err))
		}
	}
}

// remove adds a file to unlinked if it has other names. Those then show a change that
// is only the loss of this one.
func (e *sentEntry) remove(dirs *disk.Cursor, unlinked map[disk.Identity]bool) error {
	dir, err := dirs.Open(e.In)
	if err != nil {
		return err
	}
	now, err := dir.Stat(e.Local, e.Follow)
	if err != nil {
		return err
	}
	if id := now.Identity(); id != e.read && !(unlinked[e.read] && id.SameButForLinks(e.read)) {
		return errSourceChanged
	}
	if err := dir.Remove(e.Local); err != nil {
		return fmt.Errorf("cannot remove it: %w", err)
	}
	if now.Links > 1 {
		unlinked[e.read] = true
	}
	return nil
}
