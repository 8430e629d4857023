package recovery

import (
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A mark is a position with a running count of the bytes below it that are
// neither acknowledged nor SACKed. Two marks give RFC 6675's pipe without the
// walk over the window that SetPipe describes.
type mark struct {
	at      wire.Seq
	missing units.Bytes
}

func (m *mark) onAck(s Sender, a Ack) {
	for _, covered := range a.Covered {
		covered.End = min(covered.End, m.at)
		m.missing -= covered.Len()
	}
	m.at = max(m.at, s.Una())
}

// raise moves the mark up, never down.
func (m *mark) raise(s Sender, to wire.Seq) {
	for m.at < to {
		hole := s.Hole(wire.Range{Start: m.at, End: to})
		if hole.Empty() {
			m.at = to
			return
		}
		m.at, m.missing = hole.End, m.missing+hole.Len()
	}
}

// forwardAck returns the end of the highest data known to have arrived: snd.fack.
func forwardAck(s Sender) wire.Seq {
	if block, ok := s.SackedBefore(s.Max()); ok {
		return block.End
	}
	return s.Una()
}

// newlySacked reports whether an ACK is a duplicate as RFC 6675 §2 defines it.
func newlySacked(s Sender, a Ack) bool {
	for _, covered := range a.Covered {
		if covered.End > s.Una() {
			return true
		}
	}
	return false
}
