package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync"
)

// A Path says where a datagram came from and how to answer it. Paths are
// comparable, and hold IPv4 addresses unmapped.
type Path struct {
	// Remote is invalid only on a PacketConn whose addresses are not IP addresses.
	Remote netip.AddrPort
	// Local is the address that the peer called. It is valid only in what a
	// wildcard listener reads.
	Local netip.Addr
	// Via is for a caller with several sockets. This package neither sets nor reads it.
	Via *Socket

	foreign     *foreignAddr
	unsegmented bool
	ect         bool
}

// Unsegmented returns p for a Write that must not use segmentation offload.
func (p Path) Unsegmented() Path {
	p.unsegmented = true
	return p
}

// PathTo returns the path to a peer. Its Local is left for the system to pick.
func (s *Socket) PathTo(addr net.Addr) (Path, error) {
	if stream, ok := s.conn.(*Stream); ok {
		return stream.peer, nil
	}
	udpAddr, isUDP := addr.(*net.UDPAddr)
	_, native := asSystemConn(s.conn)
	switch {
	case addr == nil, isUDP && udpAddr == nil:
		return Path{}, errors.New("missing address")
	case !isUDP && !native:
		return s.foreign.path(addr), nil
	}
	remote, err := netip.ParseAddrPort(addr.String())
	if err != nil {
		return Path{}, fmt.Errorf("%q is not an IP address and port", addr)
	}
	ip := remote.Addr().Unmap()
	if ip.Zone() != "" {
		ip = ip.WithZone(s.driver.zone(ip.Zone()))
	}
	return Path{Remote: netip.AddrPortFrom(ip, remote.Port())}, nil
}

// Reaches returns why nothing that the socket sends on a path could arrive, or nil.
func (s *Socket) Reaches(p Path) error {
	conn, native := asSystemConn(s.conn)
	if !native {
		return nil
	}
	open := false
	control(conn, func(uintptr) { open = true })
	switch {
	case !open:
		return net.ErrClosed
	case p.Remote.Port() == 0:
		return errors.New("the port is missing or 0")
	case p.Remote.Addr().Is6() && !s.isIPv6():
		return errors.New("the socket is for IPv4 only")
	}
	return nil
}

// Addr returns the address of a path's peer.
func (s *Socket) Addr(p Path) net.Addr {
	if p.foreign != nil {
		return p.foreign.Addr
	}
	return net.UDPAddrFromAddrPort(p.Remote)
}

// ShownAddr is Addr as the application should see it.
func (s *Socket) ShownAddr(p Path) net.Addr {
	if s.rename != nil {
		return s.rename(s.Addr(p))
	}
	return s.Addr(p)
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// zoneIndex returns the interface that an IPv6 zone names, or 0.
func zoneIndex(zone string) uint32 {
	if zone == "" {
		return 0
	}
	if index, err := strconv.ParseUint(zone, 10, 32); err == nil {
		return uint32(index)
	}
	if device, err := net.InterfaceByName(zone); err == nil {
		return uint32(device.Index)
	}
	return 0
}

// A foreignAddr is an address that is not a *net.UDPAddr.
type foreignAddr struct{ net.Addr }

// foreignAddrs gives equal addresses one identity, so that their paths are equal.
type foreignAddrs struct {
	mu    sync.Mutex
	known map[string]*foreignAddr
}

// maxForeignAddrs bounds the table. Past it the table starts afresh: old paths
// still work, and each peer seems to have moved once.
const maxForeignAddrs = 1 << 16

func (f *foreignAddrs) path(addr net.Addr) Path {
	name := addr.String()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.known[name] == nil {
		if f.known == nil || len(f.known) == maxForeignAddrs {
			f.known = make(map[string]*foreignAddr)
		}
		f.known[name] = &foreignAddr{addr}
	}
	remote, _ := netip.ParseAddrPort(name) // stays invalid for other kinds of name
	return Path{Remote: unmap(remote), foreign: f.known[name]}
}
