package sequence

import (
	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/recovery"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A Sender sends the positions of a [Space] on one path. It keeps the facts: which
// packets were sent and acknowledged. The recovery algorithm and the congestion
// controller draw the conclusions.
type Sender struct {
	*Space
	path       *path.Path
	algorithm  recovery.Algorithm
	waker      recovery.Waker  // the algorithm, if it is one
	phased     recovery.Phased // likewise
	controller congestion.Controller
	observer   congestion.SendObserver // the controller, if it is one
	alarm      congestion.Waker        // likewise
	limits     congestion.Limits
	now        units.Time // of the event in hand

	sent sentPackets
	// inUse lets the sender take data. One that is not only hears the ACKs of what it has sent.
	inUse bool
	// interim says that the default algorithm stands in for the configured one.
	interim bool
	offered wire.Order // the packets before it have been offered to a quicker path
	// handedRepair is empty outside handOverRepairs.
	handedRepair wire.Range

	nextSample  wire.Order // the first packet of the next timed round trip
	firstOnPath wire.Order // the first packet since the latest migration
	timer       retransmitTimer
	sentAt      units.Time // of the latest segment
	retryAt     units.Time // when a held segment may go

	marksHeard uint32

	covered    []wire.Range       // scratch for one ACK
	arrivals   []recovery.Arrival // likewise
	attempts   map[wire.Seq]int   // retransmissions by first byte, kept only for traces
	counts     Counts
	arrived    int64 // segments
	goodput    goodputMeter
	redundancy *redundancy // nil until the path has lost a packet
}

// NewSender returns the sender of a new Space, on its first path.
func NewSender(now units.Time, config *Config, source Source, p *path.Path, peer packet.Parameters) *Sender {
	first := config.FirstSeq
	space := &Space{config: config, source: source, una: first, max: first, edge: first.Add(peer.Window), peerPacket: peer.MaxPacket, maxRate: config.MaxRate}
	s := space.newSender(now, p)
	s.inUse = true
	s.trace(trace.Event{Kind: trace.Start, Settings: trace.Settings{
		Recovery: config.Recovery.Name, Congestion: config.Congestion.Name, SegmentSize: s.MSS(),
	}})
	s.startController()
	s.startAlgorithm(false)
	return s
}

func (s *Space) newSender(now units.Time, p *path.Path) *Sender {
	sender := &Sender{
		Space: s, path: p, now: now,
		sent:  sentPackets{next: s.config.FirstOrder, fullAt: -1},
		timer: retransmitTimer{at: units.Never}, retryAt: units.Never,
	}
	s.senders = append(s.senders, sender)
	return sender
}

// startAlgorithm starts the configured algorithm afresh, or in the interim the default one.
func (s *Sender) startAlgorithm(interim bool) {
	factory := s.config.Recovery
	if interim {
		factory = defaultAlgorithm()
	}
	s.interim = interim
	s.algorithm = factory.New(recoveryView{s})
	s.waker, _ = s.algorithm.(recovery.Waker)
	s.phased, _ = s.algorithm.(recovery.Phased)
}

func (s *Sender) startController() {
	start := s.config.Start
	start.Handshake = s.path.Handshake
	start.Saved = s.path.Saved
	if s.path.Route.Reliable {
		s.controller = newStreamWindow(controllerView{s})
	} else {
		s.controller = s.config.Congestion.New(controllerView{s}, start)
	}
	s.observer, _ = congestion.As[congestion.SendObserver](s.controller)
	s.alarm, _ = congestion.As[congestion.Waker](s.controller)
	s.StartECN()
	s.readLimits()
}

// Save returns what the controller leaves to the next connection on this path.
func (s *Sender) Save() congestion.Saved {
	if saver, ok := congestion.As[congestion.Saver](s.controller); ok {
		return saver.Save()
	}
	return congestion.Saved{}
}

// MSS returns the most data in one segment.
func (s *Sender) MSS() units.Bytes { return max(s.path.MTU.Size()-s.overhead(), 1) }

// NextOrder returns the order that the next packet will take.
func (s *Sender) NextOrder() wire.Order { return s.sent.next }

// OnMigrate starts the controller afresh, for a new path (RFC 9000 §9.4).
func (s *Sender) OnMigrate() {
	s.sent.reported, s.firstOnPath = s.sent.next, s.sent.next
	s.path.Pace = path.Pacer{} // it may have saved up a burst at the old controller's rate
	s.startController()
}

// Shrink frees the bookkeeping of a sender that has nothing outstanding.
func (s *Sender) Shrink() {
	if s.una < s.source.End() {
		return
	}
	s.sacked.Shrink()
	if s.una == s.max {
		s.shrinkRedundancy()
		s.sent = sentPackets{next: s.sent.next, delivered: s.sent.delivered, fullAt: -1}
	}
	s.covered = nil
	s.arrivals = nil
	s.attempts = nil
}
