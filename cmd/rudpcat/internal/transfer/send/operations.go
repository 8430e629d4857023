package send

import (
	"context"
	"io"
	"slices"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/units"
)

// maxRun bounds a keep or a copy, so that the receiver works while the sender reads.
const maxRun = 4 * units.MiB

// operations turns one file's bytes into messages, and joins those that run on.
// It is a delta.Sink.
type operations struct {
	ctx     context.Context
	peer    *link
	index   int64       // of the file's offer
	modTime time.Time   // as the receiver knows it
	size    units.Bytes // likewise
	digest  protocol.Digest

	offset   units.Bytes // covered so far
	repeated units.Bytes // of the coming bytes, those that were covered ahead of the answer
	// comparing means that any byte which the receiver lacks ends the file.
	comparing bool

	run struct { // not yet sent; it ends at offset
		kind         protocol.Kind
		from, length units.Bytes
	}
}

func newOperations(ctx context.Context, peer *link, index int64, e *walk.Entry) *operations {
	return &operations{ctx: ctx, peer: peer, index: index, modTime: e.ModTime, size: e.Size, digest: protocol.NewDigest()}
}

func (o *operations) amend(modTime time.Time, size units.Bytes) {
	if size != o.size || !modTime.Equal(o.modTime) {
		o.flush()
		o.peer.out.Send(protocol.KindAmend, protocol.Fields{}.Time(modTime).Size(size))
		o.peer.monitor.Add(transfer.Progress{Bytes: size - o.size})
		o.modTime, o.size = modTime, size
	}
}

func (o *operations) interrupted() error {
	if o.peer.replies.cancelled.Load() == o.index {
		return errCancelled
	}
	return o.ctx.Err()
}

// covered returns how many of the next n bytes have been sent already.
func (o *operations) covered(n int64) units.Bytes {
	gone := min(o.repeated, units.Bytes(n))
	o.repeated -= gone
	return gone
}

func (o *operations) Literal(data []byte) error {
	if o.comparing {
		return errMismatch
	}
	for block := range slices.Chunk(data[o.covered(int64(len(data))):], protocol.BlockSize) {
		if protocol.IsHole(block) {
			o.extend(protocol.KindHole, 0, units.Bytes(len(block)))
			continue
		}
		o.flush()
		o.digest.Data(o.offset, block)
		o.peer.out.Send(protocol.KindData, block)
		o.offset += units.Bytes(len(block))
	}
	return o.interrupted()
}

func (o *operations) Zeros(length units.Bytes) error {
	o.extend(protocol.KindHole, 0, length-o.covered(int64(length)))
	return o.interrupted()
}

func (o *operations) Keep(data []byte) error { return o.reuse(protocol.KindKeep, 0, data) }

func (o *operations) Copy(from units.Bytes, data []byte) error {
	return o.reuse(protocol.KindCopy, from, data)
}

func (o *operations) reuse(k protocol.Kind, from units.Bytes, data []byte) error {
	gone := o.covered(int64(len(data)))
	o.extend(k, from+gone, units.Bytes(len(data))-gone)
	o.digest.Write(data[gone:])
	if o.run.length >= maxRun {
		o.flush()
	}
	return o.interrupted()
}

func (o *operations) extend(k protocol.Kind, from, length units.Bytes) {
	if length == 0 {
		return
	}
	if o.run.kind != k || k == protocol.KindCopy && from != o.run.from+o.run.length {
		o.flush()
		o.run.kind, o.run.from = k, from
	}
	o.run.length += length
	o.offset += length
}

func (o *operations) flush() {
	if o.run.length == 0 {
		return
	}
	body := protocol.Fields{}.Size(o.run.length)
	switch o.run.kind {
	case protocol.KindHole:
		o.digest.Hole(o.offset-o.run.length, o.run.length)
	case protocol.KindCopy:
		body = body.Size(o.run.from)
	}
	o.peer.out.Send(o.run.kind, body)
	o.run.kind, o.run.length = 0, 0
}

// sendToEnd sends what r holds, and makes the file's size follow it.
func (o *operations) sendToEnd(r io.Reader, block []byte) error {
	for {
		n, readErr := r.Read(block)
		o.amend(o.modTime, o.offset+units.Bytes(n))
		if err := o.Literal(block[:n]); err != nil || readErr == io.EOF {
			return err
		} else if readErr != nil {
			return readErr
		}
	}
}

func (o *operations) seal() []byte {
	o.flush()
	return o.digest.Sum(nil)
}
