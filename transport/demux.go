package transport

import (
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
	"example.com/rudp/wire"
)

// read is the one lasting goroutine of a socket. It hands each run of packets to
// its connection under one lock, and lets the connection answer once per run.
func (e *Endpoint) read(socket, via *udp.Socket) {
	var coalesce coalescer
	for {
		messages, err := socket.Read()
		if errors.Is(err, udp.ErrRefused) {
			e.onRefused()
			continue
		} else if err != nil {
			e.onSocketEnded(via, err)
			return
		}
		var run receiveRun
		for i := range messages {
			m := &messages[i]
			m.Path.Via = via
			run.arrived = m.Arrived
			for data := m.Data; len(data) > 0; {
				n := min(m.Stride, len(data))
				e.route(&run, data[:n:n], &m.Path, m.ECN)
				data = data[n:]
			}
		}
		run.end()
		if run.bulk > 0 {
			coalesce.onBulk(socket, run.bulk)
		}
	}
}

func (e *Endpoint) route(run *receiveRun, datagram []byte, from *udp.Path, ecn wire.ECN) {
	kind, id, ok := packet.Route(datagram)
	if !ok {
		return
	}
	if kind == packet.Stream && run.conn != nil && run.conn.id == id.OnPath(0) {
		run.receive(datagram, from, ecn)
		return
	}
	run.end()

	e.mu.Lock()
	c, h := e.conns[id.OnPath(0)], e.handshakes[id]
	if h == nil && kind == packet.Stream {
		h = e.handshakes[id.OnPath(0)] // a further path may overtake the end of the handshake
	}
	if h != nil && h.startsAnew(kind, id, *from) {
		h = nil
	}
	if h != nil && kind == packet.Early && !h.client && h.conn != nil {
		c = h.conn // the client knew only the first ID
	} else if h != nil && (!h.complete || !forConn(kind)) {
		h.deliver(datagram, *from, ecn, run.arrivedAt()) // under mu, so that none is left behind when the Conn takes over
		e.mu.Unlock()
		return
	}
	e.mu.Unlock()

	switch {
	case c != nil && kind.Short():
		if !c.mu.TryLock() {
			if c.mu.leave(datagram, *from, ecn) {
				return
			}
			c.mu.Lock()
		}
		run.begin(c)
		run.receive(datagram, from, ecn)
	case c != nil && kind == packet.Ticket:
		c.mu.Lock()
		c.receiveTicket(datagram)
		c.mu.Unlock()
	case c != nil: // a late copy from the handshake
	case kind == packet.Early: // its hello was lost or refused
	case kind != packet.Stream:
		e.onStranger(datagram, *from, run.arrivedAt())
	case len(datagram) == packet.StatelessResetSize:
		e.onStatelessReset(packet.ResetToken(datagram[len(datagram)-len(packet.ResetToken{}):]), *from)
	case len(datagram) > packet.StatelessResetSize:
		e.sendStatelessReset(id.OnPath(0), *from)
	}
}

// onRefused fails the dials that ICMP may speak of. It is not authenticated, so
// it never touches a connection.
func (e *Endpoint) onRefused() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, h := range e.handshakes {
		if h.client && !h.complete {
			h.cancel(ErrRefused)
		}
	}
}

func (e *Endpoint) onStatelessReset(token packet.ResetToken, from udp.Path) {
	e.mu.Lock()
	c := e.resets[token]
	e.mu.Unlock()
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// An address that has never answered may be another machine's with the same ResetKey.
	if !slices.ContainsFunc(c.paths, func(p *connPath) bool { return p.leadsTo(from) && !p.core.Proven() }) {
		c.core.ReceiveStatelessReset(token)
		c.flush(c.now())
	}
}

func (e *Endpoint) sendStatelessReset(id packet.ConnID, to udp.Path) {
	token := e.resetKey.ResetToken(id)
	datagram := make([]byte, packet.StatelessResetSize-len(token), packet.StatelessResetSize)
	rand.Read(datagram)
	datagram[0] = byte(packet.Stream)
	e.reply(to, append(datagram, token[:]...))
}

// onStranger answers a packet with the long header that belongs to no handshake.
// Each answer is smaller than the packet.
func (e *Endpoint) onStranger(datagram []byte, from udp.Path, at time.Time) {
	var header packet.Header
	size, err := header.Parse(datagram)
	switch {
	case err != nil, len(datagram) < packet.BaseSize, header.Type == packet.Versions:
	case header.Version != wire.Version:
		e.reply(from, packet.AppendVersions(nil, &header))
	case header.Type == packet.Initial:
		e.admit(&header, datagram, size, from, at)
	}
}

// reply sends a datagram that nothing depends on.
func (e *Endpoint) reply(to udp.Path, datagram []byte) {
	_, _ = e.socketOf(to).Write(to, datagram, []int{len(datagram)})
}
