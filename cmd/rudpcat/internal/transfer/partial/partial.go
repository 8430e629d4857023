// Package partial keeps the files that are still being assembled: their names, which every
// later version must find, their locks, and the writing itself.
package partial

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"

	"example.com/rudp/cmd/rudpcat/internal/transfer/delta"
	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/units"
)

const (
	// flushEvery bytes, writing to the disk is started, so that little is left
	// for the sync at the end.
	flushEvery = 2 * units.MiB
	// Only the latest keepCached bytes of a new file stay in memory. To reuse its pages
	// is quicker than to take fresh ones, and spares what other programs have cached.
	keepCached = 32 * units.MiB
)

// A File is a file being assembled. It holds the file's bytes at their own
// offsets and nothing else, and is trusted only as far as hashes match. Under
// InPlace it is the old file itself.
type File struct {
	File    *disk.File
	Opened  disk.Info
	Resumed bool
	// Donor, if not nil, is an earlier partial that somebody else may have open. It has lost
	// its name, and is only read.
	Donor *disk.File
	// MakeRoom, if not nil, is called when the disk is full, and reports whether to try again.
	MakeRoom func() bool

	Size     units.Bytes
	sparse   bool
	flushed  units.Bytes // the offset up to which writing to the disk was started
	uncached units.Bytes // the offset up to which its memory was freed
	Yielded  *disk.Info  // its state when the lock was given up, or nil
}

// Copy makes a private copy of a plain file under a new name, and syncs it.
func Copy(from *disk.Dir, name string, to *disk.Dir, newName string) (err error) {
	original, info, err := from.OpenRegular(name, os.O_RDONLY)
	if err != nil {
		return err
	}
	defer original.Close()
	p, err := createPartial(to, newName)
	if err != nil {
		return err
	}
	defer func() {
		err = cmp.Or(err, p.Close())
		if err != nil {
			to.Remove(newName)
		}
	}()
	if err := p.CopyFrom(context.Background(), original, info.Size); err != nil {
		return err
	}
	if err := p.Finish(info.Size); err != nil {
		return err
	}
	return p.File.Sync()
}

// WriteAt leaves out the pages of zeros that lie beyond the file's end.
func (p *File) WriteAt(data []byte, offset units.Bytes) error {
	start := 0
	for i := int(-offset & (protocol.PageSize - 1)); i+protocol.PageSize <= len(data); i += protocol.PageSize {
		if offset+units.Bytes(i) >= p.Size && delta.IsZero(data[i:i+protocol.PageSize]) {
			if err := p.writeAll(data[start:i], offset+units.Bytes(start)); err != nil {
				return err
			}
			start = i + protocol.PageSize
		}
	}
	return p.writeAll(data[start:], offset+units.Bytes(start))
}

func (p *File) writeAll(data []byte, offset units.Bytes) error {
	if len(data) == 0 {
		return nil
	}
	p.reach(offset)
	n, err := p.File.WriteAt(data, int64(offset))
	if disk.IsFull(err) && p.MakeRoom != nil && p.MakeRoom() {
		n, err = p.File.WriteAt(data, int64(offset))
	}
	end := offset + units.Bytes(n)
	if n > 0 {
		p.Size = max(p.Size, end)
	}
	// Whole units only: a page that is on its way to the disk may hold up the next write.
	end &^= flushEvery - 1
	if end-p.flushed >= flushEvery {
		p.File.StartWriteback(p.flushed, end-p.flushed)
		p.flushed = end
		if old := (end - keepCached) &^ (flushEvery - 1); old > p.uncached {
			p.File.Uncache(p.uncached, old-p.uncached)
			p.uncached = old
		}
	}
	return err
}

// reach is called before the file is made to go at least as far as offset.
func (p *File) reach(offset units.Bytes) {
	if offset > p.Size && !p.sparse {
		p.File.AllowHoles()
		p.sparse = true
	}
}

// Clear makes a range zero. Holes, and what lies beyond the file's end, are left.
func (p *File) Clear(ctx context.Context, offset, end units.Bytes) error {
	for end = min(end, p.Size); offset < end && ctx.Err() == nil; offset += protocol.BlockSize {
		offset = p.File.NextData(offset, end)
		if err := p.writeAll(protocol.ZeroBlock[:min(end-offset, protocol.BlockSize)], offset); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// CopyFrom makes the first size bytes those of f, and reads none of its holes.
func (p *File) CopyFrom(ctx context.Context, f *disk.File, size units.Bytes) error {
	const stride = 16 * protocol.BlockSize // between looks for a hole
	room := make([]byte, min(size, protocol.BlockSize))
	for offset := units.Bytes(0); offset < size; {
		start := f.NextData(offset, size)
		if err := p.Clear(ctx, offset, start); err != nil {
			return err
		}
		offset = min(start+stride, size)
		if err := ReadBlocks(ctx, f, room, start, offset, p.WriteAt); err != nil {
			return err
		}
	}
	return nil
}

// Finish gives the file its size, and returns any error that its writes have in store.
func (p *File) Finish(size units.Bytes) (err error) {
	p.reach(size)
	if p.Size != size {
		err = p.File.Truncate(size)
	}
	if p.Size < size && disk.IsRefusal(err) { // some file systems only shorten
		err = p.writeAll([]byte{0}, size-1)
	}
	if err != nil {
		return err
	}
	p.Size = size
	return p.File.Flush()
}

func (p *File) Close() error {
	if p.Donor != nil {
		p.Donor.Close()
	}
	return p.File.Close()
}

// ReadBlocks calls visit with each part of a range of f, and its offset.
func ReadBlocks(ctx context.Context, f *disk.File, room []byte, offset, end units.Bytes, visit func([]byte, units.Bytes) error) error {
	for ; offset < end && ctx.Err() == nil; offset += units.Bytes(len(room)) {
		block := room[:min(end-offset, units.Bytes(len(room)))]
		if _, err := f.ReadAt(block, int64(offset)); err == io.EOF {
			return ErrOldChanged
		} else if err != nil {
			return err
		}
		if err := visit(block, offset); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// ErrOldChanged reports a file that did not hold still while a copy was built from it.
var ErrOldChanged = errors.New("the file at the destination changed during the transfer")
