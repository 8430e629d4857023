package udp

import (
	"encoding/binary"
	"net"

	"golang.org/x/sys/unix"
)

// bindToInterface avoids SO_BINDTODEVICE for datagrams, because only root may set that a second
// time. The options in its place take the index in network byte order.
func bindToInterface(fd uintptr, device *net.Interface, ipv6 bool) error {
	socket := int(fd)
	if kind, err := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_TYPE); err != nil || kind != unix.SOCK_DGRAM {
		return unix.BindToDevice(socket, device.Name)
	}
	index := string(binary.BigEndian.AppendUint32(nil, uint32(device.Index)))
	if ipv6 {
		if err := unix.SetsockoptString(socket, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_IF, index); err != nil {
			return err
		}
	}
	return unix.SetsockoptString(socket, unix.IPPROTO_IP, unix.IP_UNICAST_IF, index)
}
