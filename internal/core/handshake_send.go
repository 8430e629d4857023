package core

import (
	"slices"
	"time"

	"example.com/rudp/internal/packet"
	"example.com/rudp/internal/secure"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// Deadline returns when to call Send.
func (h *Handshake) Deadline() units.Time { return h.dueAt }

func (h *Handshake) resendAfter() time.Duration {
	if h.session.RTT == 0 {
		return firstResend
	}
	return h.session.RTT*5/4 + 20*time.Millisecond // the peer has signatures to check
}

// Send adds the packets that are due: all that the peer has not acknowledged.
func (h *Handshake) Send(now units.Time, b *Batch) {
	switch {
	case h.abort != nil:
		h.sendAbort(now, b)
	case h.err == nil && now >= h.dueAt && (h.client || !h.done):
		for range flightCopies {
			h.sendFlight(now, b)
		}
		h.timed = h.backoff > 0
		h.backoff = max(min(h.backoff*5/4, maxResend), h.resendAfter())
		h.dueAt = now.Add(h.backoff)
	}
}

func (h *Handshake) sendFlight(now units.Time, b *Batch) {
	sent := false
	for index := range h.levels {
		l := &h.levels[index]
		for offset := l.acked; offset < len(l.out); sent = true {
			n, ok := h.sendPacket(now, b, index, packet.Flight{Offset: uint32(offset), Data: l.out[offset:]})
			if !ok {
				return
			}
			offset += n
		}
	}
	// A client with nothing to say still speaks: that acknowledges, and lets a
	// server that has used up its allowance go on.
	if !sent && h.client {
		h.sendPacket(now, b, h.highestLevel(), packet.Flight{})
	}
}

func (h *Handshake) highestLevel() int {
	if h.levels[1].seal != nil {
		return 1
	}
	return 0
}

// sendAbort speaks at each level, not knowing which the peer can read.
func (h *Handshake) sendAbort(now units.Time, b *Batch) {
	for range farewellCopies {
		for index := range h.highestLevel() + 1 {
			h.sendPacket(now, b, index, packet.AbortFlight(*h.abort))
		}
	}
	h.abort = nil
}

// sendPacket sends as much of a flight's data as one packet holds.
func (h *Handshake) sendPacket(now units.Time, b *Batch, index int, f packet.Flight) (n int, ok bool) {
	if b.Full() {
		return 0, false
	}
	header := packet.Header{
		Type: packet.Initial + packet.Type(index), Destination: h.peerID, Order: uint32(len(h.sentAt)),
		Version: wire.Version, Source: h.own.ID, Token: h.token,
	}
	datagram := header.Append(b.spare())
	headerSize := len(datagram)
	const sealedEnd = packet.BaseSize - packet.TagSize
	f.Data = f.Data[:min(len(f.Data), sealedEnd-headerSize-packet.FlightOverhead)]
	f.HasEcho, f.Echo, f.Delay = h.heardPeer, h.echo, now.Sub(h.echoAt)
	f.Received = [2]uint32{uint32(h.levels[0].received), uint32(h.levels[1].received)}
	datagram = f.Append(datagram)
	if h.client && index == 0 {
		datagram = append(datagram, make([]byte, sealedEnd-len(datagram))...)
	}
	if size := units.Bytes(len(datagram) + packet.TagSize); !h.validated {
		if size > h.allowance {
			return 0, false
		}
		h.allowance -= size
	}
	b.commit(h.levels[index].seal.Seal(datagram, headerSize, wire.Order(header.Order)))
	h.sentAt = append(h.sentAt, now)
	return len(f.Data), true
}

// IsInitial reports whether a datagram is a well-formed opening of a handshake.
// It costs far less than starting one.
func IsInitial(header *packet.Header, datagram []byte, headerSize int) bool {
	client, _ := secure.InitialSecrets(header.Destination)
	body, ok := client.Key().Open(slices.Clone(datagram), headerSize, wire.Order(header.Order))
	var flight packet.Flight
	return ok && flight.Parse(body) == nil && !flight.Abort
}

// AppendRefusal encodes an answer that turns a handshake down and keeps no state.
func AppendRefusal(b []byte, to *packet.Header, reason string) []byte {
	header := packet.Header{Type: packet.Initial, Destination: to.Source, Version: wire.Version, Source: to.Destination}
	b = header.Append(b)
	headerSize := len(b)
	flight := packet.AbortFlight(packet.Reset{Code: CodeRefused, Reason: reason})
	_, server := secure.InitialSecrets(to.Destination)
	return server.Key().Seal(flight.Append(b), headerSize, 0)
}
