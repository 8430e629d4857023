package handshake

import (
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
)

// PeerID returns the ID that this end's packets are addressed to.
func (h *Handshake) PeerID() packet.ConnID { return h.peerID }

// OnMoved is for a server whose client has proved a new address. All that is unacknowledged is due at once.
func (h *Handshake) OnMoved(now units.Time) {
	h.validated = true
	h.dueAt = now
	h.backoff = 0
	h.resends = wholeRepeats
}

// SendLastFlight adds the whole of a finished client's last flight, for another path, if that takes no more than limit.
func (h *Handshake) SendLastFlight(now units.Time, b *packet.Batch, limit units.Bytes) {
	const overhead = packet.BaseSize - packet.MaxFlightData
	out := h.levels[handshakeLevel].out
	packets := (len(out) + packet.MaxFlightData - 1) / packet.MaxFlightData
	if units.Bytes(len(out)+packets*overhead) > limit {
		return
	}
	for offset := 0; offset < len(out); offset += packet.MaxFlightData {
		data := out[offset:min(offset+packet.MaxFlightData, len(out))]
		h.sendPacket(now, b, handshakeLevel, packet.Flight{Offset: uint32(offset), Data: data})
	}
}
