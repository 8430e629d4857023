//go:build !linux

package udp

import "net"

func newDriver(s *Socket, _ *net.UDPConn, _ Options, _ bool) driver { return &portable{socket: s} }
