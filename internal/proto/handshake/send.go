package handshake

import (
	"math/rand/v2"
	"slices"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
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

// Stagger varies the later repeats by a seed that differs between clients. A crowd that
// dialed together would otherwise repeat together, and overflow the same queue each time.
func (h *Handshake) Stagger(seed uint64) { h.stagger = rand.New(rand.NewPCG(seed, 0)) }

// OverStream is for a path that loses nothing and whose far end cannot be forged. Each flight is
// then sent once, as a copy would only hold up the data behind it. Call it before the first Send.
func (h *Handshake) OverStream() {
	h.reliable = true
	h.validated = true
	h.copies = 1
}

func (h *Handshake) randomized(gap time.Duration) time.Duration {
	if h.stagger == nil || h.resends <= wholeRepeats {
		return gap
	}
	return gap/2 + time.Duration(h.stagger.Int64N(int64(gap)))
}

// Send adds the packets that are due: all that the peer has not acknowledged.
func (h *Handshake) Send(now units.Time, b *packet.Batch) {
	switch {
	case h.abort != nil:
		h.sendAbort(now, b)
	case h.err == nil && h.done && !h.client:
		h.sendTicket(now, b)
	case h.err == nil && now >= h.dueAt && h.reliable:
		h.sendFlight(now, b)
		h.dueAt = units.Never
		for i := range h.levels {
			h.levels[i].acked = len(h.levels[i].out)
		}
	case h.err == nil && now >= h.dueAt:
		copies := 1
		if h.resends == 0 && !h.awaitsHello() {
			copies = h.copies
		}
		before := len(h.sentAt)
		for range copies {
			h.sendFlight(now, b)
		}
		h.muted = !h.validated && len(h.sentAt) == before
		if h.muted {
			h.dueAt = units.Never
			return
		}
		h.resends++
		h.backoff = min(max(h.backoff*3/2, h.resendAfter()), max(maxResend, 4*h.session.RTT))
		h.dueAt = now.Add(h.randomized(h.backoff))
		if h.awaitsHello() {
			h.dueAt = units.Never // that was a bare acknowledgment
		}
	}
}

// A piece is the part of a flight that one packet carries.
type piece struct{ level, offset, size int }

// inTurn returns what a late repeat sends: one long piece, and the short ones, which cost too
// little to wait for a turn. A client's Initial packets are padded, so they are all long.
func (h *Handshake) inTurn(pieces []piece) []piece {
	var long, short []piece
	for _, p := range pieces {
		if p.size > shortPiece || h.client && p.level == initialLevel {
			long = append(long, p)
		} else {
			short = append(short, p)
		}
	}
	if len(long) <= 1 {
		return pieces
	}
	// The first holds up all that follow, but its acknowledgment may be what was lost.
	turn := h.resends % 2 * (1 + h.resends/2%(len(long)-1))
	if h.client && h.heardPeer && long[0].level == initialLevel {
		turn = 0 // a server with part of a hello acknowledges every packet
	}
	return append(short, long[turn])
}

// sendFlight begins with another packet each time, so that a queue which takes
// only the start of a burst does not always drop the same ones.
func (h *Handshake) sendFlight(now units.Time, b *packet.Batch) {
	var pieces []piece
	size := packet.MaxFlightData - len(h.token)
	for index := range h.levels {
		for offset := h.levels[index].acked; offset < len(h.levels[index].out); offset += size {
			pieces = append(pieces, piece{index, offset, min(size, len(h.levels[index].out)-offset)})
		}
	}
	if h.resends > wholeRepeats {
		pieces = h.inTurn(pieces)
	}
	for i := range pieces {
		p := pieces[(i+h.resends)%len(pieces)]
		data := h.levels[p.level].out[p.offset:][:p.size]
		h.sendPacket(now, b, p.level, packet.Flight{Offset: uint32(p.offset), Data: data})
	}
	if h.moved && !h.done { // only an Initial packet carries a token
		h.sendPacket(now, b, initialLevel, packet.Flight{})
	}
	// A client with nothing to say still speaks: that acknowledges, and lets a
	// server that has used up its allowance go on. So does a server with half a hello.
	if len(pieces) == 0 && (h.client || h.awaitsHello()) {
		h.sendPacket(now, b, h.highestLevel(), packet.Flight{})
	}
}

func (h *Handshake) highestLevel() int {
	if h.levels[handshakeLevel].seal != nil {
		return handshakeLevel
	}
	return initialLevel
}

// sendAbort speaks at each level, not knowing which the peer can read.
func (h *Handshake) sendAbort(now units.Time, b *packet.Batch) {
	for range packet.FinalCopies {
		for index := range h.highestLevel() + 1 {
			h.sendPacket(now, b, index, packet.AbortFlight(*h.abort))
		}
	}
	h.abort = nil
}

func (h *Handshake) sendPacket(now units.Time, b *packet.Batch, index int, f packet.Flight) {
	if b.Full() {
		return
	}
	header := packet.Header{
		Type: packetTypes[index], Destination: h.peerID, Order: uint32(len(h.sentAt)),
		Version: wire.Version, Source: h.own.ID, Token: h.token,
	}
	datagram := header.Append(b.Spare())
	headerSize := len(datagram)
	f.HasEcho = h.heardPeer
	f.Single = h.copies == 1
	f.Echo = h.echo
	f.Delay = now.Sub(h.echoAt)
	f.Rate = h.spread.best
	f.Received = [2]uint32{uint32(h.levels[initialLevel].received), uint32(h.levels[handshakeLevel].received)}
	datagram = f.Append(datagram)
	if h.client && index == initialLevel {
		datagram = append(datagram, make([]byte, packet.BaseSize-packet.TagSize-len(datagram))...)
	}
	if size := units.Bytes(len(datagram) + packet.TagSize); !h.validated {
		if size > h.allowance {
			return
		}
		h.allowance -= size
	}
	b.Commit(h.levels[index].seal.Seal(datagram, headerSize, wire.Order(header.Order)))
	h.sentAt = append(h.sentAt, now)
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
	flight := packet.AbortFlight(packet.Reset{Code: packet.CodeRefused, Reason: reason})
	_, server := secure.InitialSecrets(to.Destination)
	return server.Key().Seal(flight.Append(b), headerSize, 0)
}
