package udp

import (
	"net"
	"net/netip"
)

// firstTransportType is the lowest first byte of the transport's packets.
const firstTransportType = 0x40

// A Shared is a socket that an endpoint shares with the protocols that find it
// a path. It is given to the endpoint as its PacketConn, and keeps the batching
// and offload of the socket inside. Both of its peers call, and either may move, so its
// answers follow the system's routes and not the address that was called.
type Shared struct {
	net.PacketConn
	socket *Socket
}

// Share takes over pc. The endpoint's reader calls tap with each datagram whose
// first byte is below 0x40. It must neither block nor keep the datagram.
func Share(pc net.PacketConn, o Options, tap func(datagram []byte, from Path)) *Shared {
	s := Wrap(pc, o)
	s.driver = &sharedDriver{driver: s.driver, tap: tap}
	return &Shared{PacketConn: pc, socket: s}
}

// RenamePeers has the endpoint show its peers' addresses as rename gives them.
// Call it before the endpoint has the socket.
func (s *Shared) RenamePeers(rename func(net.Addr) net.Addr) { s.socket.rename = rename }

// Send sends one datagram, which may be lost like any other.
func (s *Shared) Send(to Path, datagram []byte) {
	_, _ = s.socket.Write(to, datagram, []int{len(datagram)})
}

// Close ends a pending Read and frees the port.
func (s *Shared) Close() error { return s.socket.Close() }

// A sharedDriver adds the tap to another driver.
type sharedDriver struct {
	driver
	tap func(datagram []byte, from Path)
}

func (d *sharedDriver) read() ([]Message, error) {
	messages, err := d.driver.read()
	// The datagrams stay in place, as the endpoint ignores them.
	for i := range messages {
		m := &messages[i]
		m.Path.Local = netip.Addr{}
		for at := 0; at < len(m.Data); at += m.Stride {
			if m.Data[at] < firstTransportType {
				d.tap(m.Data[at:min(at+m.Stride, len(m.Data))], m.Path)
			}
		}
	}
	return messages, err
}
