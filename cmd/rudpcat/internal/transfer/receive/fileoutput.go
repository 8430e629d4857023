package receive

import (
	"bytes"
	"cmp"
	"context"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/partial"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/units"
)

// A fileOutput builds one entry in a partial. While all of it so far is what its base has,
// it makes none.
type fileOutput struct {
	*fileWriter
	ctx     context.Context
	e       *incoming
	old     *disk.File // the entry's base; opened on first use
	oldInfo disk.Info
}

func (f *fileOutput) close() {
	if f.old != nil {
		f.old.Close()
	}
}

func (f *fileOutput) unchanged() bool { return f.e.mayBeSame && f.e.partial == nil }

// partialAt returns the partial, ready to be written at offset.
func (f *fileOutput) partialAt(offset units.Bytes) (_ *partial.File, err error) {
	e := f.e
	if e.partial != nil {
		return e.partial, e.partial.Reclaim()
	}
	if !e.mayWrite {
		return nil, f.refusal(e)
	}
	if e.mayBeSame && (f.Checksum || e.differences&differsTime == 0) {
		e.differences |= differsContent
	}
	e.partial, err = f.open(f.ctx, e)
	if err != nil || offset == 0 || e.inPlace {
		return e.partial, err
	}
	// Catch up with the part that was unchanged.
	if err := e.partial.CopyFrom(f.ctx, f.old, offset); err != nil {
		return nil, err
	}
	return e.partial, f.checkOldHeldStill()
}

func (f *fileOutput) data(offset units.Bytes, data []byte) error {
	if f.unchanged() && f.oldHolds(data, offset) {
		return nil
	}
	p, err := f.partialAt(offset)
	if err != nil {
		return err
	}
	return p.WriteAt(data, offset)
}

func (f *fileOutput) hole(offset, length units.Bytes) error {
	end := offset + length
	for f.unchanged() && f.openOld() == nil && end <= f.oldInfo.Size && f.ctx.Err() == nil {
		offset = f.old.NextData(offset, end)
		if offset == end {
			return nil
		}
		n := min(end-offset, protocol.BlockSize)
		if !f.oldHolds(protocol.ZeroBlock[:n], offset) {
			break
		}
		offset += n
	}
	p, err := f.partialAt(offset)
	if err != nil {
		return err
	}
	return p.Clear(f.ctx, offset, end)
}

// reuse reads even the bytes that stay where they are, so that the digest covers
// what is really there.
func (f *fileOutput) reuse(k protocol.Kind, offset, from, length units.Bytes, d protocol.Digest) (err error) {
	var p *partial.File
	moves := k == protocol.KindCopy && from != offset
	if k == protocol.KindKeep || moves || !f.unchanged() {
		p, err = f.partialAt(offset)
		if err != nil {
			return err
		}
	}
	var source *disk.File
	if k == protocol.KindKeep {
		source = cmp.Or(p.Donor, p.File)
	} else if err := f.openOld(); err != nil {
		return err
	} else {
		source = f.old
	}
	f.block = protocol.Resize(f.block, protocol.BlockSize)
	return partial.ReadBlocks(f.ctx, source, f.block, from, from+length, func(block []byte, at units.Bytes) error {
		d.Write(block)
		if p == nil || source == p.File || f.e.inPlace && !moves {
			return nil
		}
		return p.WriteAt(block, offset+at-from)
	})
}

func (f *fileOutput) seal(size units.Bytes) error {
	if f.unchanged() && f.openOld() == nil && f.oldInfo.Size == size && !(f.e.amended && f.e.sharesBase()) {
		f.e.step = stepAdjust
		if f.e.borrows() {
			f.e.step = stepHardLink
		}
		return f.checkOldHeldStill()
	}
	p, err := f.partialAt(size)
	if err != nil {
		return err
	}
	f.replacing = f.replacing || f.e.replacesFile()
	return p.Finish(size)
}

func (f *fileOutput) openOld() (err error) {
	if f.e.base == nil {
		return protocol.Violation("%s has no old content", text.Quote(f.e.Path))
	}
	if f.old == nil {
		f.old, f.oldInfo, err = f.dirs.read(f.e.base.location)
	}
	return err
}

func (f *fileOutput) checkOldHeldStill() error {
	now, err := f.old.Stat()
	if err == nil && (now.Size != f.oldInfo.Size || !now.ModTime.Equal(f.oldInfo.ModTime)) {
		return partial.ErrOldChanged
	}
	return err
}

// oldHolds reports whether the old file has data at offset.
func (f *fileOutput) oldHolds(data []byte, offset units.Bytes) bool {
	if f.openOld() != nil {
		return false
	}
	f.block = protocol.Resize(f.block, len(data))
	n, _ := f.old.ReadAt(f.block, int64(offset))
	return bytes.Equal(f.block[:n], data)
}
