package transport

import (
	"time"

	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// maxDetours bounds the other addresses that a client keeps an allowance for.
const maxDetours = 32

// startsAnew reports whether a packet is a hello that has come from a second address. That gets a
// handshake of its own, because the application may have judged the client by the first, which is unproven.
// The caller holds the endpoint's lock.
func (h *handshaker) startsAnew(kind packet.Type, id packet.ConnID, from udp.Path) bool {
	return !h.client && h.conn == nil && kind == packet.Initial && id == h.firstID && from != h.path
}

// byOwnPath reports whether a packet has come by the handshake's path. Behind a relay all of a client's
// paths have one address, and only their numbers differ.
func (h *handshaker) byOwnPath(datagram []byte, from udp.Path) bool {
	kind, id, _ := packet.Route(datagram)
	return from == h.path && (kind != packet.Stream || id.Path() == 0)
}

// onOtherPath looks at a packet that has not come by the handshake's path, which may have failed.
func (h *handshaker) onOtherPath(a *arrival, machine *handshake.Handshake) {
	var header packet.Header
	if _, err := header.Parse(a.datagram); err != nil || header.Destination.OnPath(0) != h.id {
		return
	}
	if !h.client {
		h.followClient(a, &header, machine)
	} else if h.complete && header.Type == packet.Retry {
		h.sendDetour(a, machine)
	}
}

// followClient is for a client that knows the server's ID, and so has proved its first address. The
// handshake moves once a token proves the new one. Until then each packet draws a Retry.
func (h *handshaker) followClient(a *arrival, header *packet.Header, machine *handshake.Handshake) {
	e := h.endpoint
	address := e.socket.Addr(a.from).String()
	header.Source = machine.PeerID()
	if e.tokenKey.ProvesAddress(a.at, address, header) {
		e.mu.Lock()
		h.path = a.from
		e.mu.Unlock()
		machine.OnMoved(h.clock(a.at))
	} else if len(a.datagram) >= packet.Overhead {
		e.sendRetry(a.at, header, a.from)
	}
}

// sendRetry asks a client to prove its address. It is less than twice the size of any sealed packet.
func (e *Endpoint) sendRetry(now time.Time, to *packet.Header, from udp.Path) {
	retry := packet.Header{
		Type: packet.Retry, Destination: to.Source, Version: wire.Version, Source: to.Destination,
		Token: e.tokenKey.AddressToken(now, e.socket.Addr(from).String(), to),
	}
	e.reply(from, retry.Append(nil))
}

// sendDetour sends a client's last flight by a path of its Conn's, on which the server has shown
// that it still waits. The address is unproven, so it must first have sent a third as much.
func (h *handshaker) sendDetour(a *arrival, machine *handshake.Handshake) {
	if h.detours == nil {
		h.detours = make(map[udp.Path]units.Bytes)
	}
	allowance, known := h.detours[a.from]
	if !known && len(h.detours) == maxDetours {
		return
	}
	allowance += handshake.Amplification * units.Bytes(len(a.datagram))
	batch := batches.Get().(*packet.Batch)
	defer recycle(batch)
	machine.SendLastFlight(h.clock(time.Now()), batch, allowance)
	h.detours[a.from] = allowance - units.Bytes(len(batch.Data))
	if len(batch.Sizes) > 0 {
		_, _ = h.endpoint.socketOf(a.from).Write(a.from.Unsegmented(), batch.Data, batch.Sizes) // the next Retry mends a failure
	}
}
