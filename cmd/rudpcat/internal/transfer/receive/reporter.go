package receive

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/await"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

const reportInterval = 200 * time.Millisecond

// A reporter tells both users what happens at the receiver, and remembers what has gone
// wrong in the current pass. All stages use it at once.
type reporter struct {
	out          *protocol.Outbox
	monitor      *transfer.Monitor
	dest         *destination
	listsChanges bool

	doubtful atomic.Bool // a failure has cast doubt on what should be deleted
	unsynced atomic.Bool // some directory could not be synced

	mu       sync.Mutex
	short    shortage
	saidOnce map[string]bool
}

// sendProgress keeps the sender's display true to what has arrived, until stop is called.
func (r *reporter) sendProgress() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() {
		ticker := time.NewTicker(reportInterval)
		defer ticker.Stop()
		var last transfer.Report
		for {
			if _, err := await.Take(ctx, ticker.C); err != nil {
				return
			}
			r.mu.Lock() // so that no report of one pass is sent in the next
			if now := r.monitor.Report(); now != last {
				r.out.Send(protocol.KindReport, protocol.EncodeReport(now))
				last = now
			}
			r.mu.Unlock()
		}
	})
	return func() {
		cancel()
		wg.Wait()
	}
}

// beginAgain asks the sender for another pass.
func (r *reporter) beginAgain(o *transfer.Options) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.short = shortage{}
	r.saidOnce = nil
	r.doubtful.Store(false)
	o.Checkpoint = r.monitor.Checkpoint()
	r.monitor.Begin(o, o.Checkpoint)
	r.out.Send(protocol.KindAgain, nil)
}

func (r *reporter) announce(n transfer.Notice) {
	r.hear(n)
	r.out.Send(protocol.KindNotice, protocol.EncodeNotice(n))
}

// hear takes a notice that the sender knows of.
func (r *reporter) hear(n transfer.Notice) {
	if n.Severity == transfer.SeverityFailure {
		r.doubtful.Store(true)
	}
	r.monitor.Notice(n)
}

// lacks tells of the first entry that lacks something which many will lack. Its content
// is in place all the same. It is a failure if a flag has asked for the thing.
func (r *reporter) lacks(e *incoming, message string, asked bool) {
	e.imperfect = e.imperfect || asked
	r.mu.Lock()
	said := r.saidOnce[message]
	if r.saidOnce == nil {
		r.saidOnce = make(map[string]bool)
	}
	r.saidOnce[message] = true
	r.mu.Unlock()
	if said {
		return
	}
	n := transfer.Warning(r.dest.show(e.Path), message+" (said once only)")
	if asked {
		n.Severity = transfer.SeverityContained
	}
	r.announce(n)
}

// fail gives up one entry. A full disk is not announced: the end of the pass deals with it.
func (r *reporter) fail(e *incoming, err error) {
	e.failed = true
	if isFull(err) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.short.add(e, e.discarded, err)
		e.putOff = true
		return
	}
	s := transfer.SeverityFailure
	if _, ok := err.(obstacle); ok {
		s = transfer.SeverityContained
	} else if err == errNoSuchKind {
		s = transfer.SeverityWarning
	}
	r.announce(transfer.NewNotice(s, e.Path, r.dest.show(e.Path), err))
}

func (r *reporter) shortage() shortage {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.short
}

// changed tells both users, if they have asked.
func (r *reporter) changed(c transfer.Change) {
	if r.listsChanges {
		r.monitor.Changed(c)
		r.out.Send(protocol.KindChange, protocol.EncodeChange(c))
	}
}
