package udp

import (
	"encoding/binary"
	"net/netip"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A sockaddr holds the kernel's socket address of either family.
type sockaddr unix.RawSockaddrInet6

func (a *sockaddr) bytes() *byte                 { return (*byte)(unsafe.Pointer(a)) }
func (a *sockaddr) ipv4() *unix.RawSockaddrInet4 { return (*unix.RawSockaddrInet4)(unsafe.Pointer(a)) }
func (a *sockaddr) port() []byte                 { return (*[2]byte)(unsafe.Pointer(&a.Port))[:] }

// set stores an address for a socket of the given family, and returns its length.
func (a *sockaddr) set(to netip.AddrPort, ipv6 bool) uint32 {
	ip := to.Addr()
	*a = sockaddr{}
	binary.BigEndian.PutUint16(a.port(), to.Port())
	if ip.Is4() && !ipv6 {
		a.Family, a.ipv4().Addr = unix.AF_INET, ip.As4()
		return unix.SizeofSockaddrInet4
	}
	a.Family = unix.AF_INET6
	a.Addr = ip.As16()
	a.Scope_id = zoneIndex(ip.Zone())
	return unix.SizeofSockaddrInet6
}

func (a *sockaddr) get() netip.AddrPort {
	port := binary.BigEndian.Uint16(a.port())
	if a.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4(a.ipv4().Addr), port)
	}
	ip := netip.AddrFrom16(a.Addr).Unmap()
	if a.Scope_id != 0 {
		ip = ip.WithZone(strconv.FormatUint(uint64(a.Scope_id), 10))
	}
	return netip.AddrPortFrom(ip, port)
}

// controlSize leaves room for what the owner of a wrapped socket turned on,
// beside our own four messages.
const controlSize = 224

// A controlBuffer holds a datagram's control messages; see cmsg(3).
type controlBuffer struct {
	_    [0]unix.Cmsghdr // for its alignment
	data [controlSize]byte
}

// putControl stores a message at an offset, and returns the offset of the next.
func putControl[T uint16 | unix.Inet4Pktinfo | unix.Inet6Pktinfo](c *controlBuffer, at int, level, kind int32, value T) int {
	size := int(unsafe.Sizeof(value))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&c.data[at]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(size))
	*(*T)(unsafe.Pointer(&c.data[at+unix.CmsgLen(0)])) = value
	return at + unix.CmsgSpace(size)
}

// set stores the source address, if valid, the segment size, if positive, and a
// message that is already encoded. It returns the bytes used.
func (c *controlBuffer) set(source netip.Addr, stride int, encoded []byte) (n int) {
	switch {
	case source.Is4():
		n = putControl(c, n, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.Inet4Pktinfo{Spec_dst: source.As4()})
	case source.Is6():
		n = putControl(c, n, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.Inet6Pktinfo{Addr: source.As16()})
	}
	if stride > 0 {
		n = putControl(c, n, unix.IPPROTO_UDP, unix.UDP_SEGMENT, uint16(stride))
	}
	return n + copy(c.data[n:], encoded)
}

// get gives m the destination address, segment size and ECN field that the first n bytes
// hold. It returns the time of arrival, or zero.
func (c *controlBuffer) get(n int, m *Message) (stamp time.Time) {
	for at := 0; at+unix.CmsgLen(0) <= n; {
		header := (*unix.Cmsghdr)(unsafe.Pointer(&c.data[at]))
		body := c.data[at+unix.CmsgLen(0) : at+int(header.Len)]
		switch {
		case header.Level == unix.IPPROTO_UDP && header.Type == unix.UDP_GRO && len(body) >= 4:
			m.Stride = max(int(binary.NativeEndian.Uint32(body)), 1)
		case header.Level == unix.SOL_SOCKET && header.Type == unix.SO_TIMESTAMPNS_NEW && len(body) >= 16:
			stamp = time.Unix(int64(binary.NativeEndian.Uint64(body)), int64(binary.NativeEndian.Uint64(body[8:])))
		case header.Level == unix.IPPROTO_IP && header.Type == unix.IP_PKTINFO && len(body) >= unix.SizeofInet4Pktinfo:
			m.Path.Local = netip.AddrFrom4((*unix.Inet4Pktinfo)(unsafe.Pointer(&body[0])).Spec_dst)
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_PKTINFO && len(body) >= unix.SizeofInet6Pktinfo:
			m.Path.Local = netip.AddrFrom16([16]byte(body)).Unmap()
		default:
			if field, ok := ecnOf(header.Level, header.Type, body); ok {
				m.ECN = field
			}
		}
		at += unix.CmsgSpace(len(body))
	}
	return stamp
}
