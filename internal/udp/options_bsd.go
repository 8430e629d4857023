//go:build darwin || freebsd

package udp

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"example.com/rudp/units"
)

const (
	errnoRefused = unix.ECONNREFUSED
	errnoTooBig  = unix.EMSGSIZE
	// Only a connected socket hears of ICMP errors here.
	connectsWhileDialing = true
)

// growBuffers returns the receive buffer's size.
func growBuffers(fd uintptr) units.Bytes {
	growBuffer(int(fd), unix.SO_SNDBUF)
	return growBuffer(int(fd), unix.SO_RCVBUF)
}

// growBuffer asks for less and less: these systems refuse a size above their
// limit, where Linux clamps it.
func growBuffer(fd, option int) units.Bytes {
	size, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, option)
	for want := socketBuffer; want > size; want /= 2 {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, want) == nil {
			return units.Bytes(want)
		}
	}
	return units.Bytes(size)
}

// forbidFragments sets DF. A socket that carries both families needs it for both.
func forbidFragments(fd uintptr, ipv6 bool) bool {
	if ipv6 {
		if unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1) != nil {
			return false
		}
		if only, _ := unix.GetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_V6ONLY); only != 0 {
			return true
		}
	}
	return unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_DONTFRAG, 1) == nil
}

func watchRefusals(fd uintptr, remote netip.AddrPort) error {
	ip, port := remote.Addr(), int(remote.Port())
	if ip.Is4() {
		return unix.Connect(int(fd), &unix.SockaddrInet4{Addr: ip.As4(), Port: port})
	}
	return unix.Connect(int(fd), &unix.SockaddrInet6{Addr: ip.As16(), Port: port, ZoneId: zoneIndex(ip.Zone())})
}

// ignoreRefusals disconnects by connecting to the null address, which reports
// an error even as it does so. The socket keeps its port.
func ignoreRefusals(fd uintptr, ipv6 bool) {
	var null unix.Sockaddr = &unix.SockaddrInet4{}
	if ipv6 {
		null = &unix.SockaddrInet6{}
	}
	_ = unix.Connect(int(fd), null)
}
