package udp

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/windows"

	"example.com/rudp/units"
)

const (
	errnoRefused         = windows.WSAECONNRESET
	errnoTooBig          = windows.WSAEMSGSIZE
	connectsWhileDialing = false

	dontFragment = 14 // IP_DONTFRAGMENT and IPV6_DONTFRAG
)

// growBuffers returns the receive buffer's size.
func growBuffers(fd uintptr) units.Bytes {
	socket := windows.Handle(fd)
	_ = windows.SetsockoptInt(socket, windows.SOL_SOCKET, windows.SO_SNDBUF, socketBuffer)
	_ = windows.SetsockoptInt(socket, windows.SOL_SOCKET, windows.SO_RCVBUF, socketBuffer)
	size, _ := windows.GetsockoptInt(socket, windows.SOL_SOCKET, windows.SO_RCVBUF)
	return units.Bytes(size)
}

// forbidFragments sets DF. An IPv6 socket may carry IPv4 too.
func forbidFragments(fd uintptr, ipv6 bool) bool {
	err := windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IP, dontFragment, 1)
	if ipv6 {
		err = windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IPV6, dontFragment, 1)
	}
	return err == nil
}

// watchRefusals turns on the reports of closed ports that package net turns off.
func watchRefusals(fd uintptr, _ netip.AddrPort) error { return reportResets(fd, 1) }

func ignoreRefusals(fd uintptr, _ bool) { _ = reportResets(fd, 0) }

func reportResets(fd uintptr, on uint32) error {
	var returned uint32
	return windows.WSAIoctl(windows.Handle(fd), windows.SIO_UDP_CONNRESET,
		(*byte)(unsafe.Pointer(&on)), uint32(unsafe.Sizeof(on)), nil, 0, &returned, nil, 0)
}
