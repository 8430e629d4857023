package transport

import (
	"cmp"
	"errors"
	"io"
	"maps"
	"net"
	"slices"

	"example.com/rudp/internal/proto/conn"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
)

// StreamSocket returns a socket whose packets travel in a reliable byte stream that leads
// all the way to the peer, such as ssh's standard input and output. The peer does the same
// with its end. The socket has one address, whose Network is "stream" and whose String is name.
//
// A path over it leaves loss and congestion to the stream, keeps only a few round trips of
// data in it, and is at best a [PathFallback]. When the stream ends, so do its paths. A
// connection that has no other lasts for [Config.IdleTimeout], in which it can be given one.
// Closing the socket closes the stream.
func StreamSocket(stream io.ReadWriteCloser, name string) net.PacketConn {
	return udp.NewStream(stream, name, true)
}

// AddSocket lets the endpoint's connections and its Listener use a further socket, unless
// the endpoint has it already. The endpoint closes it when it is closed itself. To remove
// a socket sooner, close it: that ends its paths.
func (e *Endpoint) AddSocket(socket net.PacketConn) error {
	if socket == nil {
		return errors.New("the PacketConn is nil")
	}
	_, err := e.adopt(socket)
	return err
}

// adopt returns the Via of the paths over a socket.
func (e *Endpoint) adopt(pc net.PacketConn) (via *udp.Socket, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.err != nil {
		return nil, e.err
	}
	if pc == nil || e.socket.Wraps(pc) {
		if e.socketEnded {
			return nil, net.ErrClosed
		}
		return nil, nil
	}
	if i := slices.IndexFunc(e.added, func(s *udp.Socket) bool { return s.Wraps(pc) }); i >= 0 {
		return e.added[i], nil
	}
	socket := udp.Wrap(pc, e.config.socketOptions())
	e.added = append(e.added, socket)
	e.reader.Go(func() { e.read(socket, socket) })
	return socket, nil
}

// pathTo returns the way that a PathConfig describes.
func (e *Endpoint) pathTo(config PathConfig) (udp.Path, error) {
	via, err := e.adopt(config.Socket)
	if err != nil {
		return udp.Path{}, err
	}
	to, err := e.socketOf(udp.Path{Via: via}).PathTo(config.Remote)
	to.Via = via
	return to, err
}

// socketOf returns the socket that a path leads through.
func (e *Endpoint) socketOf(path udp.Path) *udp.Socket { return cmp.Or(path.Via, e.socket) }

// onSocketEnded ends what depended on a socket. That is everything if it was the last,
// unless it was a stream, which its connections can hope to be given anew.
func (e *Endpoint) onSocketEnded(via *udp.Socket, cause error) {
	e.mu.Lock()
	e.socketEnded = e.socketEnded || via == nil
	e.added = slices.DeleteFunc(e.added, func(s *udp.Socket) bool { return s == via })
	stream, _ := e.socketOf(udp.Path{Via: via}).IsStream()
	last := e.socketEnded && len(e.added) == 0 && (!stream || len(e.conns) == 0)
	for _, h := range e.handshakes {
		if h.client && h.path.Via == via && !h.complete { // a server may get the last flight by another socket
			h.cancel(cause)
		}
	}
	conns := slices.Collect(maps.Values(e.conns))
	e.mu.Unlock()

	if via != nil {
		_ = via.Close() // it has failed already
	}
	if last {
		e.fail(cause)
		return
	}
	for _, c := range conns {
		c.removePathsVia(via)
	}
}

// closeSockets returns the first socket's error. The caller holds mu.
func (e *Endpoint) closeSockets() error {
	e.err = cmp.Or(e.err, net.ErrClosed)
	for _, socket := range slices.Concat(e.siblings, e.added) {
		_ = socket.Close() // nothing depends on it any more
	}
	closedBefore := e.socketEnded || e.private // by its owner, or by its last user
	if err := e.socket.Close(); !closedBefore || !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// routeTo returns what the socket knows of the way to an address.
func (e *Endpoint) routeTo(to udp.Path) conn.Route {
	const ethernetMTU = 1500
	socket := e.socketOf(to)
	if _, reliable := socket.IsStream(); reliable {
		return conn.Route{Reliable: true, MaxPacket: func() units.Bytes { return packet.MaxSize }}
	}
	framing := units.Bytes(20 + 8)
	if to.Remote.Addr().Is6() {
		framing = 40 + 8
	}
	return conn.Route{Framing: framing, ECN: socket.CarriesECN(), MaxPacket: func() units.Bytes {
		if !socket.CanProbe(to) {
			return packet.BaseSize
		}
		return cmp.Or(units.Bytes(socket.MaxDatagram(to)), e.config.MaxPacketSize, ethernetMTU-framing)
	}}
}
