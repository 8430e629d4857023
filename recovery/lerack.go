package recovery

import (
	"time"

	"example.com/rudp/catalog"
	"example.com/rudp/congestion"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	ruleOverdue  trace.Rule = "overtaken for longer than the reordering window (docs/design/controller.md)"
	ruleProbe    trace.Rule = "probe after silence (docs/design/controller.md)"
	ruleNewLoss  trace.Rule = "loss of data sent since the last cut"
	ruleSpurious trace.Rule = "the original arrived after all"
)

const (
	// probesPerRound is two, so that one more loss does not cost another round.
	probesPerRound = 2
	// tailProbeRounds come without back-off, and before silence counts as a
	// timeout: one burst of loss can take a small window and two rounds of probes.
	tailProbeRounds = 3
	minProbeTimeout = 10 * time.Millisecond
	// probeSpacing, in segments at the pace, holds rounds that come early to a quarter of it.
	probeSpacing = 4 * probesPerRound
	// maxProbeBackoff bounds the wait for the end of a short outage.
	maxProbeBackoff = 125 * time.Millisecond
)

func leRACKMaker() spec.Maker[Factory] {
	return spec.Maker[Factory]{
		Entry: catalog.Entry{
			Name:    "le-rack",
			Summary: "LE with a reordering window in time, tail probes and undo",
			Options: []catalog.Option{spec.Switch("copies", "on", "on a lossy path, send parities for the last segments, small messages and datagrams")},
		},
		Make: func(v spec.Values) Factory {
			resilient, _ := congestion.Parse("resilient")
			return Factory{
				New: func(s Sender) Algorithm {
					return &leRACK{sender: s, newest: wire.NoOrder, lastSent: wire.NoOrder, cutAt: wire.NoOrder}
				},
				Congestion: resilient, ThinAcks: true, Multipath: true, SampleEveryAck: true, MinRTO: 200 * time.Millisecond,
				NoCopies: !v.On("copies"), ProtectTails: true,
			}
		},
	}
}

// leRACK keeps LE's two lists, but ages a transmission by time and not by a
// count of ACKs, so that it needs few ACKs and bears reordering.
type leRACK struct {
	sender  Sender
	lost    rtxList
	reorder reorderWindow

	newest    wire.Order    // the latest transmission known to have arrived
	newestRTT time.Duration // how long that took to learn
	lastSent  wire.Order
	lastEvent units.Time // the latest transmission or arrival
	heardAt   units.Time // the latest ACK, or the start of a flight

	probeRounds int // since the latest arrival
	probesDue   int

	cutAt     wire.Order // lastSent at the latest cut
	doubted   int        // the losses since then that no arrival has refuted
	collapsed bool       // that cut was for a timeout, and nothing has arrived since
	force     bool       // the first retransmission after a cut ignores the window
}

func (l *leRACK) Pipe() units.Bytes { return l.sender.InFlight() }

// Next lets nothing pass the pacer, so that a controller can slow all of it down.
func (l *leRACK) Next() Choice {
	if l.probesDue == 0 && l.lost.entries.Len() == 0 {
		return Choice{}
	}
	choice, repair := l.lost.next(l.sender)
	switch {
	case l.probesDue > 0:
		// New data is not wasted if the flight is only late (RFC 8985 §7.3). After the first round,
		// loss is likelier, and new data would only wait behind the hole.
		if !repair && (l.probeRounds > 1 || !l.sender.HasNewData()) {
			choice.Resend = l.probeData()
		}
		choice.Force = true
		choice.Paced = true
		choice.Poll = true
		choice.Rule = ruleProbe
	case repair:
		choice.Force, choice.Paced = l.force, l.force
	}
	return choice
}

// probeData picks the oldest missing segment, then the one after it if there is one.
func (l *leRACK) probeData() wire.Range {
	outstanding := wire.Range{Start: l.sender.Una(), End: l.sender.Max()}
	first := l.sender.Hole(outstanding)
	if l.probesDue < probesPerRound {
		outstanding.Start = min(first.End, first.Start.Add(l.sender.MSS()))
		if second := l.sender.Hole(outstanding); !second.Empty() {
			return second
		}
	}
	return first
}

func (l *leRACK) OnSent(t Transmission) {
	if t.Resent {
		l.lost.onSent(t)
	} else if t.Range.Start == l.sender.Una() {
		l.heardAt = t.SentAt
	}
	l.lastSent = t.Order
	l.lastEvent = t.SentAt
	l.force = false
	if l.probesDue > 0 && l.probeRounds <= tailProbeRounds {
		l.sender.RestartTimer()
	}
	l.probesDue = max(l.probesDue-1, 0)
}

func (l *leRACK) OnAck(a Ack) Reaction {
	l.heardAt = a.Now // even a keep-alive shows that an outage is over
	if len(a.Arrived) == 0 && len(a.Covered) == 0 {
		return Reaction{}
	}
	l.sender.RestartTimer()
	l.lastEvent = a.Now
	l.probeRounds = 0
	l.probesDue = 0
	overtaker, overtakerRTT := l.newest, l.newestRTT
	for i := range a.Arrived {
		t := &a.Arrived[i]
		if t.Order < overtaker {
			l.reorder.widen(a.Now, a.Now.Sub(t.SentAt)-overtakerRTT)
		} else if t.Order > l.newest {
			l.newest, l.newestRTT = t.Order, a.Now.Sub(t.SentAt)
		}
		if t.Condemned {
			l.refute()
		}
	}
	if l.collapsed && l.newest <= l.cutAt && len(a.Arrived) > 0 {
		l.sender.Signal(congestion.Undo, l.Pipe(), ruleSpurious)
	}
	l.collapsed = false
	l.detectLoss(a.Now)
	if l.sender.Una() == l.sender.Max() {
		l.lost = rtxList{}
	}
	if l.newest <= l.cutAt {
		return Reaction{}
	}
	return Reaction{Credit: coveredBytes(a)}
}

// refute takes back one loss, and the cut with the last of those that led to it.
func (l *leRACK) refute() {
	l.doubted--
	if l.doubted == 0 {
		l.sender.Signal(congestion.Undo, l.Pipe(), ruleSpurious)
	}
}

// overdueAt returns when t counts as lost, if a later transmission has arrived.
func (l *leRACK) overdueAt(t Transmission, rtt RTT) units.Time {
	if t.Order > l.newest {
		return units.Never
	}
	return t.SentAt.Add(l.newestRTT + l.reorder.width(l.heardAt, rtt))
}

func (l *leRACK) detectLoss(now units.Time) {
	rtt := l.sender.RTT()
	for t, ok := l.sender.Waiting(0); ok && l.overdueAt(t, rtt) <= now; t, ok = l.sender.Waiting(t.Order) {
		if t.Order > l.cutAt {
			l.sender.Signal(congestion.Cut, max(l.Pipe(), l.sender.Limits().Window), ruleNewLoss)
			l.cutAt = l.lastSent
			l.doubted = 0
			l.force = true
		}
		l.doubted++
		l.lost.markLost(l.sender, t, ruleOverdue)
	}
}

func (l *leRACK) probeAt(rtt RTT) units.Time {
	if l.sender.Max().Sub(l.sender.Una()) == l.sender.Sacked() || l.probesDue > 0 {
		return units.Never
	}
	timeout := rtt.Timeout
	if rtt.Smoothed > 0 {
		timeout = max(rtt.Smoothed+max(4*rtt.Variation, rtt.Smoothed/8)+rtt.AckDelay, minProbeTimeout)
	}
	gap := timeout << min(max(l.probeRounds-tailProbeRounds, 0), 10)
	if pace := l.sender.Limits().Pace; pace > 0 && l.probeRounds > 0 {
		// The pacer slows the probes on a congested path, so they may come often: a burst of
		// loss must be outlasted, and the end of an outage found. The gap grows with the
		// silence, for the peer may be dead.
		silence := l.lastEvent.Sub(l.heardAt)
		gap = max(timeout/4, silence/8, min(pace.TimeFor(probeSpacing*l.sender.MSS()), gap))
		gap = min(gap, max(timeout, maxProbeBackoff, silence/32))
	}
	return l.lastEvent.Add(gap)
}

func (l *leRACK) WakeAt() units.Time {
	rtt := l.sender.RTT()
	at := l.probeAt(rtt)
	if t, ok := l.sender.Waiting(0); ok {
		at = min(at, l.overdueAt(t, rtt))
	}
	return at
}

func (l *leRACK) OnWake(now units.Time) {
	l.detectLoss(now)
	if now >= l.probeAt(l.sender.RTT()) {
		l.probe()
	}
}

func (l *leRACK) probe() {
	l.probeRounds++
	l.probesDue = probesPerRound
	if l.probeRounds <= tailProbeRounds {
		l.sender.RestartTimer()
	}
}

// OnTimeout marks nothing lost, unlike RFC 8985 §6.3: the ACK of a probe will show
// what was lost, and a flight that was only delayed is then not sent twice.
func (l *leRACK) OnTimeout(Timeout) {
	switch {
	case l.probesDue > 0 && l.probeRounds <= tailProbeRounds: // the pacer holds the probe: this silence is our own
	case l.probeRounds < tailProbeRounds:
		l.probe()
	case l.collapsed:
		l.sender.Signal(congestion.Restart, l.Pipe(), ruleTimeout)
	default:
		l.sender.Signal(congestion.Collapse, min(l.Pipe(), l.sender.Limits().Window), ruleTimeout)
		l.collapsed = true
		l.cutAt = l.lastSent
		l.doubted = 0
	}
}
