package udp

import (
	"fmt"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// batched moves many datagrams per system call.
type batched struct {
	socket   *Socket
	raw      syscall.RawConn
	ipv6     bool
	slotSize int       // of every layout that the reader will have
	call     batchCall // tests put a failing kernel here
	reader
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// A batchCall is recvmmsg or sendmmsg, as trap says.
type batchCall func(trap, fd uintptr, headers []mmsghdr) (int, unix.Errno)

// callKernel never blocks, so it does not tell the scheduler, which would wake
// the runtime's monitor thread on each exchange of a quiet connection.
func callKernel(trap, fd uintptr, headers []mmsghdr) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}

func newDriver(s *Socket, conn systemConn, o Options, wantLocal bool) driver {
	raw, err := conn.SyscallConn()
	if err != nil {
		return &portable{socket: s}
	}
	b := &batched{socket: s, raw: raw, ipv6: s.isIPv6(), call: callKernel}
	b.layout, b.onReadable = plainLayout, b.receive
	control(conn, func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) // without it, Arrived stays zero
		if o.offload() {
			b.enableOffload(int(fd))
		}
		if s.dialing.Load() {
			b.layout = b.layout.shallow()
		}
		if wantLocal {
			b.enableLocalAddresses(int(fd))
		}
	})
	b.slotSize = b.layout.slotSize
	return b
}

func (b *batched) enableOffload(fd int) {
	// Setting the option to test for it would segment every later send.
	_, err := unix.GetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT)
	b.socket.segmenting.Store(err == nil)
	if soundGRO() && unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1) == nil {
		b.layout = coalescedLayout
	}
}

// soundGRO reports whether the kernel is 5.12 or later, which UDP GRO needs to be reliable.
var soundGRO = sync.OnceValue(func() bool {
	var name unix.Utsname
	var major, minor int
	if unix.Uname(&name) == nil {
		_, _ = fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	}
	return major > 5 || major == 5 && minor >= 12
})

// enableLocalAddresses asks for each datagram's destination. On an IPv6 socket
// the one option covers IPv4 too. If it fails, the system picks the source.
func (b *batched) enableLocalAddresses(fd int) {
	if b.ipv6 {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
	} else {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
	}
}

// maxDatagram asks a throwaway socket, as only a connected one knows its route.
func (b *batched) maxDatagram(to Path) int {
	ip, port := to.Remote.Addr(), int(to.Remote.Port())
	family := unix.AF_INET6
	level := unix.IPPROTO_IPV6
	option := unix.IPV6_MTU
	headers := 48
	var peer unix.Sockaddr = &unix.SockaddrInet6{Addr: ip.As16(), Port: port, ZoneId: zoneIndex(ip.Zone())}
	if ip.Is4() {
		family = unix.AF_INET
		level = unix.IPPROTO_IP
		option = unix.IP_MTU
		headers = 28
		peer = &unix.SockaddrInet4{Addr: ip.As4(), Port: port}
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer unix.Close(fd)
	if unix.Connect(fd, peer) != nil {
		return 0
	}
	mtu, err := unix.GetsockoptInt(fd, level, option)
	if err != nil {
		return 0
	}
	return min(mtu-headers, b.slotSize, maxPayload)
}

func (*batched) zone(name string) string { return strconv.FormatUint(uint64(zoneIndex(name)), 10) }
