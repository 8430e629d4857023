package receive

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"

	"golang.org/x/sync/semaphore"

	"example.com/rudp/cmd/rudpcat/internal/text"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/await"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/units"
)

var (
	errBadDigest = errors.New("the copy does not match the sender's hash; run the command again")
	// errWouldWrite ends a comparison in a dry run.
	errWouldWrite = errors.New("the file would be written")
)

// An output takes the bytes of one file, in order.
type output interface {
	data(offset units.Bytes, data []byte) error
	hole(offset, length units.Bytes) error
	// reuse is for a keep or a copy. It adds what it really reads to d.
	reuse(k protocol.Kind, offset, from, length units.Bytes, d protocol.Digest) error
	// seal follows the last byte, once the digest has matched.
	seal(size units.Bytes) error
	// close leaves e.partial, if there is one, to the caller.
	close()
}

// An assembler is the receiver's third stage. It follows the sender's operations, one
// file at a time.
type assembler struct {
	report  *reporter
	writer  *fileWriter
	planned <-chan *incoming
	commit  func(*incoming)
	listed  *semaphore.Weighted // the lister's room

	// The current entry, if any.
	e      *incoming
	offset units.Bytes
	reused units.Bytes
	digest protocol.Digest
	output output // nil unless the content is wanted
}

// handle takes a message about the current entry. If that ends, it returns what its offer cost.
func (a *assembler) handle(ctx context.Context, m *protocol.Message) (ended int64, err error) {
	if a.e == nil {
		a.e, err = await.Take(ctx, a.planned)
		if err != nil {
			return 0, err
		}
		a.offset, a.reused = 0, 0
		if a.e.wanted {
			a.digest, a.output = protocol.NewDigest(), a.writer.begin(ctx, a.e)
		}
	}
	switch m.Kind {
	case protocol.KindAmend:
		return 0, a.amend(m)
	case protocol.KindData, protocol.KindHole, protocol.KindKeep, protocol.KindCopy:
		return 0, a.operate(ctx, m)
	}
	if err := a.conclude(ctx, m); err != nil {
		return 0, err
	}
	ended = a.e.charged
	a.end()
	return ended, nil
}

func (a *assembler) amend(m *protocol.Message) error {
	e := a.e
	modTime, size := m.Time(), m.Size()
	if m.Err == nil && (size < a.offset || e.Type != protocol.TypeFile) {
		return protocol.Violation("a misplaced amendment")
	}
	a.report.monitor.Add(transfer.Progress{Bytes: size - e.Size})
	if size != e.Size || !modTime.Equal(e.ModTime) {
		e.amended = true
	}
	e.Size = size
	if e.wanted { // a file that is left as it is must not seem newer
		e.ModTime = modTime
	}
	return m.Err
}

// conclude applies a message that ends an entry.
func (a *assembler) conclude(ctx context.Context, m *protocol.Message) error {
	e := a.e
	if m.Kind == protocol.KindSeal && (len(m.Body) < sha256.Size || a.offset != e.Size) {
		return protocol.Violation("%s is sealed too soon", text.Quote(e.Path))
	}
	switch {
	case m.Kind == protocol.KindAbandon:
		a.drop(nil)
	case a.output == nil:
	case m.Kind == protocol.KindPass:
		return protocol.Violation("%s was wanted and not sent", text.Quote(e.Path))
	case m.Kind == protocol.KindDiffers && e.mayWrite:
		return protocol.Violation("%s was not to be compared", text.Quote(e.Path))
	case m.Kind == protocol.KindDiffers:
		a.check(ctx, a.writer.refusal(e))
	case !bytes.Equal(m.Bytes(sha256.Size), a.digest.Sum(nil)):
		a.check(ctx, errBadDigest)
	default:
		a.check(ctx, a.output.seal(e.Size))
	}
	return nil
}

// operate applies a message that stands for the next bytes of the file.
func (a *assembler) operate(ctx context.Context, m *protocol.Message) error {
	length, from := units.Bytes(len(m.Body)), a.offset
	if m.Kind != protocol.KindData {
		length = m.Size()
	}
	if m.Kind == protocol.KindCopy {
		from = m.Size()
	}
	if m.Err != nil {
		return m.Err
	}
	if a.e.Type != protocol.TypeFile || length > a.e.Size-a.offset {
		return protocol.Violation("%s is longer than its offer", text.Quote(a.e.Path))
	}
	if a.output != nil {
		a.check(ctx, a.write(m, from, length))
	}
	a.offset += length
	var reused units.Bytes
	if a.output != nil && (m.Kind == protocol.KindKeep || m.Kind == protocol.KindCopy) {
		reused = length
	}
	a.reused += reused
	a.report.monitor.Add(transfer.Progress{BytesDone: length, Reused: reused})
	return nil
}

func (a *assembler) write(m *protocol.Message, from, length units.Bytes) error {
	switch m.Kind {
	case protocol.KindData:
		a.digest.Data(a.offset, m.Body)
	case protocol.KindHole:
		a.digest.Hole(a.offset, length)
		return a.output.hole(a.offset, length)
	default:
		return a.output.reuse(m.Kind, a.offset, from, length, a.digest)
	}
	return a.output.data(a.offset, m.Body)
}

// check gives up the current file if err is not nil. What the sender has sent
// of it meanwhile is dropped.
func (a *assembler) check(ctx context.Context, err error) {
	switch {
	case err == nil:
		return
	case err == errWouldWrite:
		a.e.differences |= differsContent
		a.closeOutput()
	default:
		a.drop(err)
		if ctx.Err() == nil {
			a.report.fail(a.e, err)
		} else {
			a.e.putOff = true
		}
	}
	a.report.out.Send(protocol.KindCancel, protocol.Fields{}.Uint(a.e.index))
}

func (a *assembler) closeOutput() {
	if a.output != nil {
		a.output.close()
		a.output = nil
	}
}

// drop leaves an unfinished file as a partial.
func (a *assembler) drop(cause error) {
	e := a.e
	e.step, e.failed = stepNone, true
	a.closeOutput()
	if e.partial != nil {
		a.writer.abandon(e, cause)
	}
}

// end passes the current entry on.
func (a *assembler) end() {
	e := a.e
	if e.Type == protocol.TypeFile {
		rest := transfer.Progress{BytesDone: e.Size - a.offset}
		if e.wanted && (e.step == stepAdjust || e.step == stepHardLink) { // it has turned out to be the same
			rest.Reused = e.Size - a.reused
		}
		a.report.monitor.Add(rest)
	}
	a.listed.Release(e.listed)
	a.closeOutput()
	a.e = nil
	a.commit(e)
}

func (a *assembler) close() {
	if a.e != nil {
		a.drop(nil)
	}
	a.writer.dirs.close()
}

func (a *assembler) stalled() {
	if a.e != nil && a.e.partial != nil {
		a.e.partial.Yield()
	}
}
