package tunnel

import (
	"context"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"example.com/rudp/cmd/rudpcat/internal/peer"
)

// ask runs a query on a connection's descriptor. A closed one gives the zero value.
func ask[T bool | int](conn *net.TCPConn, query func(fd int) T) (answer T) {
	if raw, err := conn.SyscallConn(); err == nil {
		raw.Control(func(fd uintptr) { answer = query(int(fd)) })
	}
	return answer
}

// maxUnsent is enough to keep a socket busy between two writes.
const maxUnsent = 128 << 10

// limitUnsent makes a reader that has stopped stop its stream soon. Otherwise the
// send buffer would first draw megabytes through the tunnel, at the cost of the others.
func limitUnsent(conn *net.TCPConn) {
	ask(conn, func(fd int) bool {
		return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent) == nil
	})
}

// makePrivate sets a Unix socket's mode before it has a name.
func makePrivate(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) { unix.Fchmod(int(fd), privateSocket) })
}

// disconnected reports whether TCP has ended in both directions.
func disconnected(conn *net.TCPConn) bool {
	return ask(conn, func(fd int) bool {
		_, err := unix.Getpeername(fd)
		return err != nil
	})
}

// awaitSent returns when the peer has acknowledged all that was written, or never will.
func awaitSent(ctx context.Context, conn *net.TCPConn) {
	unsent := func(fd int) int {
		n, _ := unix.IoctlGetInt(fd, unix.SIOCOUTQ)
		return n
	}
	for gap := time.Millisecond; ask(conn, unsent) > 0 && !disconnected(conn) && peer.Pause(ctx, gap); {
		gap = min(2*gap, 100*time.Millisecond)
	}
}
