package transport

import (
	"context"
	"log/slog"
	"time"

	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
	"example.com/rudp/wire"
)

const (
	// From tokenThreshold handshakes on, a client must first prove its address.
	tokenThreshold = 64
	maxIncoming    = 512
	// evictAfter is the age at which a handshake makes way for a proven client.
	evictAfter = 2 * time.Second
)

// The reasons that a refused client is given.
const (
	notListening = "not listening"
	notAdmitted  = "not admitted"
)

// admit decides on an Initial packet that would start a handshake.
func (e *Endpoint) admit(header *packet.Header, datagram []byte, headerSize int, from udp.Path, now time.Time) {
	if !handshake.IsInitial(header, datagram, headerSize) {
		return
	}
	client := e.socket.Addr(from)
	proven := e.tokenKey.ProvesAddress(now, client.String(), header)

	e.mu.Lock()
	listening := e.listener != nil && e.err == nil
	busy := e.incoming.Len() >= tokenThreshold
	refusedBefore := e.refused.has(header.Destination)
	servedBefore := e.served.has(header.Destination)
	e.mu.Unlock()
	switch admit := e.config.Admit; {
	case servedBefore: // a copy of the hello that the whole handshake has overtaken
	case !listening:
		e.refuse(header, from, notListening)
	case busy && !proven:
		e.sendRetry(now, header, from)
	case admit != nil && (refusedBefore || !admit(client)):
		e.refuse(header, from, notAdmitted)
	default:
		e.accept(now, *header, datagram, from, proven)
	}
}

// refuse answers each of a client's packets, and counts the client once.
func (e *Endpoint) refuse(header *packet.Header, from udp.Path, reason string) {
	e.mu.Lock()
	first := e.refused.add(header.Destination)
	if first {
		e.totals.Refused++
	}
	e.mu.Unlock()
	if first {
		e.log("client refused", header.Destination, from, slog.String("reason", reason))
	}
	e.reply(from, handshake.AppendRefusal(nil, header, reason))
}

// accept starts a server's handshake if there is room. Otherwise the client will repeat itself.
func (e *Endpoint) accept(now time.Time, first packet.Header, datagram []byte, from udp.Path, proven bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.listener == nil || e.err != nil || e.incoming.Len() >= maxIncoming && !e.evictHandshake(now) {
		return
	}
	first.Token = nil // it points into the socket's buffer
	h := e.newHandshake(context.Background(), from, first.Destination)
	h.listener = e.listener
	h.queued = e.incoming.PushBack(h)
	e.handshakes[h.firstID] = h
	h.deliver(datagram, from, wire.NotECT, now)
	go h.run(func(ctx context.Context) *handshake.Handshake {
		return handshake.Accept(e.helloContext(ctx, from), e.serverTLS, h.parameters(), &first, proven)
	})
}

// evictHandshake cancels the oldest handshake, if it has had its chance.
func (e *Endpoint) evictHandshake(now time.Time) bool {
	oldest := e.incoming.Front().Value.(*handshaker)
	if now.Sub(oldest.began) < evictAfter {
		return false
	}
	e.incoming.Remove(oldest.queued)
	oldest.cancel(ErrHandshakeTimeout)
	return true
}
