package receive

import (
	"context"
	"errors"

	"golang.org/x/sync/semaphore"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/delta"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/units"
)

// listMessage is about how many bytes of sums go in one message.
const listMessage = 4 << 10

var errListFull = errors.New("the list is full")

// A lister tells the sender what the receiver has of a file, for the planner.
type lister struct {
	dirs   cursors
	report *reporter
	room   *semaphore.Weighted // see MaxListed; the assembler gives it back
}

// A basisFile is one that a new file may be built from.
type basisFile struct {
	basis protocol.Basis
	file  *disk.File
	size  units.Bytes // to describe
	data  units.Bytes // about how much of that is not holes
}

// describe lists the blocks of e's partial and of its base. That only saves work, so if a
// file cannot be read, its list stops there.
func (l *lister) describe(ctx context.Context, e *incoming, looksSame bool) error {
	var size, data units.Bytes
	bases := l.open(e)
	for _, b := range bases {
		defer b.file.Close()
		size += b.size
		data = max(data, b.data)
	}
	if size == 0 {
		return nil
	}
	layout := delta.NewLayout(data, e.Size)
	if looksSame {
		layout = layout.Coarser()
	}
	room := min(int64(size/layout.BlockSize)+2, protocol.MaxListed)
	if err := l.room.Acquire(ctx, room); err != nil {
		return err
	}
	for _, b := range bases {
		e.listed += l.list(ctx, b, layout, room-e.listed)
	}
	l.room.Release(room - e.listed)
	return nil
}

func (l *lister) open(e *incoming) (bases []basisFile) {
	add := func(b protocol.Basis, at location, limit units.Bytes) (allocated units.Bytes) {
		f, info, err := l.dirs.read(at)
		if err != nil {
			return 0
		}
		next := basisFile{b, f, min(info.Size, limit), min(info.Size, limit)}
		if info.Allocated > 0 && info.Allocated < next.size/8 { // less may be a disk's compression
			next.data = info.Allocated
		}
		bases = append(bases, next)
		return info.Allocated
	}
	if e.stalePart && e.mayWrite && !e.inPlace {
		e.resumable = add(protocol.BasisPartial, location{place: e.parent.place, name: e.partialName}, e.Size)
	}
	if e.inPlace {
		add(protocol.BasisInPlace, e.base.location, 4*e.Size)
	} else if e.base != nil {
		add(protocol.BasisOld, e.base.location, 4*e.Size)
	}
	return bases
}

// list sends the sums of at most room blocks, and returns their number.
func (l *lister) list(ctx context.Context, b basisFile, layout delta.Layout, room int64) (listed int64) {
	l.report.out.Send(protocol.KindLayout, protocol.EncodeLayout(b.basis, layout, b.size))
	var body protocol.Fields
	var next int64
	flush := func() {
		if len(body) > 0 {
			l.report.out.Send(protocol.KindBlocks, body)
			body = body[:0]
		}
	}
	layout.Describe(b.file, b.size, func(block int64, sum []byte) error {
		if listed == room {
			return errListFull
		}
		listed++
		checked := min(units.Bytes(block+1)*layout.BlockSize, b.size) - units.Bytes(next)*layout.BlockSize
		l.report.monitor.Add(transfer.Progress{Checked: checked})
		if block != next || len(body) == 0 || len(body) >= listMessage {
			flush()
			body = body.Uint(block - next)
		}
		body, next = append(body, sum...), block+1
		return ctx.Err()
	})
	flush()
	return listed
}
