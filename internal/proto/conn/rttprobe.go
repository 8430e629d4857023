package conn

import (
	"cmp"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// An end that receives takes a sample after this much data and time. Less data
	// cannot fill a window, whatever the round trip.
	rttProbeBytes = 128 * units.KiB
	rttProbeGap   = 250 * time.Millisecond
)

// An rttProbe times a ping now and then, so that an end which only receives still
// knows the round trip that its window must cover.
type rttProbe struct {
	rtt    time.Duration // the latest sample, at first the handshake's
	least  time.Duration
	order  wire.Order // of the ping being timed
	sentAt units.Time
	bytes  units.Bytes // received since
}

func newRTTProbe(now units.Time, handshake time.Duration) rttProbe {
	return rttProbe{rtt: handshake, least: handshake, order: wire.NoOrder, sentAt: now}
}

// due waits longer for a ping that is unanswered, or a much longer round trip could
// never be timed.
func (p *rttProbe) due(now units.Time) bool {
	gap := max(rttProbeGap, 2*p.rtt)
	if p.order != wire.NoOrder {
		gap *= 4
	}
	return p.bytes >= rttProbeBytes && now.Sub(p.sentAt) >= gap
}

func (p *rttProbe) onSent(now units.Time, order wire.Order) {
	p.order = order
	p.sentAt = now
	p.bytes = 0
}

func (p *rttProbe) onAck(now units.Time, a *packet.Ack) {
	if p.order == wire.NoOrder || a.Echo < p.order {
		return
	}
	if rtt := now.Sub(p.sentAt) - a.Delay; a.Echo == p.order && rtt > 0 {
		p.rtt, p.least = rtt, min(rtt, cmp.Or(p.least, rtt))
	}
	p.order = wire.NoOrder
}
