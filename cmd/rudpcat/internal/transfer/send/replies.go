package send

import (
	"cmp"
	"fmt"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// replies reads what the receiver says, and holds it for the other stages. It never
// waits for them, so the receiver can always write.
type replies struct {
	window  *semaphore.Weighted   // for offers; see MinWindow
	answers chan *protocol.Answer // one for each file
	sequels chan sequel

	// The other stages keep these counts too.
	offers     atomic.Int64
	unanswered atomic.Int64 // files offered and not answered
	listed     atomic.Int64 // against MaxListed, in answers that are still in use
	cancelled  atomic.Int64 // the newest entry that the receiver gave up, from 1
	saidDone   atomic.Bool

	options *transfer.Options
	monitor *transfer.Monitor
	packer  *protocol.Compressor
	granted bool
	next    protocol.Answer // being read
	stored  []int64         // so far, in this pass
}

// A sequel is what the receiver asks for at the end of a pass, short of the result.
type sequel struct {
	kind   protocol.Kind // KindAgain or KindRelease
	stored []int64       // the entries that are safe at the destination, in order
}

func newReplies(o *transfer.Options, m *transfer.Monitor, packer *protocol.Compressor) *replies {
	r := &replies{
		window:  semaphore.NewWeighted(protocol.MaxWindow),
		answers: make(chan *protocol.Answer, protocol.MaxPending+maxBetFiles),
		sequels: make(chan sequel, 1),
		options: o,
		monitor: m,
		packer:  packer,
	}
	r.window.TryAcquire(protocol.MaxWindow - protocol.MinWindow) // until it is granted
	return r
}

// read returns nil once the result has come.
func (r *replies) read(in *protocol.Inbox) (err error) {
	var frame []byte
	var m protocol.Message
	for {
		frame, err = in.Next(frame)
		for rest := frame; len(rest) > 0 && err == nil; {
			rest = m.Cut(rest)
			if m.Err == nil {
				err = r.handle(&m)
			}
			err = cmp.Or(m.Err, err)
			if m.Kind == protocol.KindResult {
				return err
			}
		}
		if err != nil {
			return err
		}
	}
}

func (r *replies) handle(m *protocol.Message) error {
	switch m.Kind {
	case protocol.KindWindow:
		return r.grant(m.Uint("window", protocol.MaxWindow))
	case protocol.KindLayout, protocol.KindBlocks:
		before := r.next.Listed()
		r.next.Add(m)
		// Files sent ahead of their answers can hold a few beyond the limit.
		if r.listed.Add(r.next.Listed()-before) > 2*protocol.MaxListed {
			return protocol.Violation("more than %d blocks are described", protocol.MaxListed)
		}
	case protocol.KindSkip, protocol.KindWant, protocol.KindCompare:
		if r.unanswered.Add(-1) < 0 || len(r.answers) == cap(r.answers) {
			return protocol.Violation("an answer without an offer")
		}
		a := r.next
		a.Kind, r.next = m.Kind, protocol.Answer{}
		r.answers <- &a
	case protocol.KindCancel:
		r.cancelled.Store(m.Count())
	case protocol.KindStored:
		index := m.Uint("entry", r.offers.Load())
		if n := len(r.stored); n > 0 && index <= r.stored[n-1] {
			return protocol.Violation("entries are stored out of order")
		}
		r.stored = append(r.stored, index)
	case protocol.KindNotice:
		if n := m.Notice(); m.Err == nil {
			r.monitor.Notice(n)
		}
	case protocol.KindChange:
		if c := m.Change(); m.Err == nil {
			r.monitor.Changed(c)
		}
	case protocol.KindReport:
		r.monitor.Hear(m.Report())
	case protocol.KindAgain, protocol.KindRelease, protocol.KindResult:
		return r.endPass(m)
	case protocol.KindFatal:
		return fmt.Errorf("the receiver stopped: %s", m.Prose())
	default:
		return m.Unknown()
	}
	return nil
}

func (r *replies) grant(window int64) error {
	if r.granted || window < protocol.MinWindow {
		return protocol.Violation("a second or a smaller window")
	}
	r.granted = true
	r.window.Release(window - protocol.MinWindow)
	r.packer.Window.Store(window)
	return nil
}

func (r *replies) endPass(m *protocol.Message) error {
	if !r.saidDone.Swap(false) {
		return protocol.Violation("a result before the end")
	}
	switch m.Kind {
	case protocol.KindResult:
		r.monitor.Hear(m.Report())
		return nil
	case protocol.KindRelease:
		r.monitor.RemovingSources()
	case protocol.KindAgain:
		if !r.options.Flags.Has(transfer.Delete) || r.monitor.Progress().Streamed {
			return protocol.Violation("another pass that cannot be made")
		}
		r.monitor.Begin(r.options, r.monitor.Checkpoint())
	}
	r.sequels <- sequel{m.Kind, r.stored}
	r.stored = nil
	return nil
}
