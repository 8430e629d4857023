package peer

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"runtime"

	"example.com/rudp/internal/lookup"
	"example.com/rudp/transport"
)

// maxSockets share a listener's port, so that several cores read.
const maxSockets = 16

// A Family restricts addresses to one version of IP, as -4 and -6 do.
type Family string

// The families. Each is the suffix of a network's name in package net.
const (
	AnyFamily Family = ""
	IPv4      Family = "4"
	IPv6      Family = "6"
)

// Network returns the family's network for UDP, as package net names it.
func (f Family) Network() string { return "udp" + string(f) }

// Has reports whether ip is of the family.
func (f Family) Has(ip netip.Addr) bool { return f == AnyFamily || ip.Unmap().Is4() == (f == IPv4) }

// Lookup returns the addresses that host has in the family.
func (f Family) Lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	return lookup.Host(ctx, f.Network(), host)
}

// ListenUDP opens a socket of the family on HOST:PORT, for an endpoint.
func (f Family) ListenUDP(address string) (net.PacketConn, error) {
	return transport.ListenPacket(f.Network(), address)
}

// Listen binds before it waits for the key, so that a peer which starts at the same moment is held
// for a moment and not refused. The port stays in use until the program ends.
func (f Family) Listen(address string, cfg *transport.Config, key PendingKey) (*transport.Listener, error) {
	socket, err := f.ListenUDP(address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %s", address, Describe(err))
	}
	cfg.TLS, err = key()
	if err != nil {
		socket.Close()
		return nil, err
	}
	cfg.ResetKey = resetKey(cfg.TLS, socket.LocalAddr())
	cfg.Sockets = min(runtime.GOMAXPROCS(0), maxSockets)
	endpoint, err := transport.NewEndpoint(socket, cfg)
	if err != nil {
		socket.Close()
		return nil, err
	}
	return endpoint.Listen()
}
