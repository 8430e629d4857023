package lookup

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
)

// Interfaces has the name of the interface of each of this machine's addresses, if that is running.
type Interfaces map[netip.Addr]string

// ReadInterfaces returns none if the system will not tell. All routes are then alike.
func ReadInterfaces() Interfaces {
	names := make(Interfaces)
	devices, _ := net.Interfaces()
	for _, device := range devices {
		addrs, _ := device.Addrs()
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil && device.Flags&net.FlagRunning != 0 {
				names[prefix.Addr()] = device.Name
			}
		}
	}
	return names
}

// Towards returns the interface by which the routes lead to an address, or "".
func (n Interfaces) Towards(ip netip.Addr) string { return n[SourceTowards(ip)] }

// SourceTowards returns the address from which this machine would send to another, or the zero Addr without a route.
// To connect a UDP socket only looks one up, and sends nothing.
func SourceTowards(ip netip.Addr) netip.Addr {
	const anyPort = 9
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, anyPort)))
	if err != nil {
		return netip.Addr{}
	}
	defer probe.Close()
	return probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap().WithZone("")
}

// Receivers returns the addresses at which other machines may reach a socket, the most useful first.
func Receivers(socket net.Addr) (addresses []netip.AddrPort) {
	local, isUDP := socket.(*net.UDPAddr)
	if !isUDP {
		return nil
	}
	if !local.IP.IsUnspecified() {
		return []netip.AddrPort{netip.AddrPortFrom(local.AddrPort().Addr().Unmap(), uint16(local.Port))}
	}
	var ips []netip.Addr
	for ip, name := range ReadInterfaces() {
		if ip.IsGlobalUnicast() && cmp.Or(local.Zone, name) == name && (ip.Is4() || local.IP.To4() == nil) {
			ips = append(ips, ip)
		}
	}
	// The default routes lead to the addresses that are kept for documentation.
	defaults := []netip.Addr{SourceTowards(netip.MustParseAddr("192.0.2.1")), SourceTowards(netip.MustParseAddr("2001:db8::1"))}
	for _, ip := range rank(ips, defaults) {
		addresses = append(addresses, netip.AddrPortFrom(ip, uint16(local.Port)))
	}
	return addresses
}

// rank puts the default sources first and then public addresses, as a host with many
// containers has more private ones than can be announced. Within each, IPv4 comes first.
func rank(ips, defaults []netip.Addr) []netip.Addr {
	place := func(ip netip.Addr) int {
		switch {
		case slices.Contains(defaults, ip):
			return 0
		case !ip.IsPrivate():
			return 1
		}
		return 2
	}
	slices.SortFunc(ips, func(a, b netip.Addr) int { return cmp.Or(cmp.Compare(place(a), place(b)), a.Compare(b)) })
	return ips
}
