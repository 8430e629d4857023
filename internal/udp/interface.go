package udp

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// rebindGap bounds how often a socket whose sends fail looks for its interface.
const rebindGap = 250 * time.Millisecond

// A boundConn is a socket that is tied to one interface, and has its name as the zone of its address.
type boundConn struct {
	net.PacketConn
	local     *net.UDPAddr
	network   string
	reboundAt atomic.Int64 // in Unix nanoseconds
}

func (c *boundConn) LocalAddr() net.Addr { return c.local }

// rebind follows a send that has failed. The interface may have been made anew, under another index.
func (c *boundConn) rebind() {
	now := time.Now().UnixNano()
	if time.Duration(now-c.reboundAt.Load()).Abs() < rebindGap {
		return
	}
	c.reboundAt.Store(now)
	if raw, err := c.PacketConn.(*net.UDPConn).SyscallConn(); err == nil {
		_ = BindTo(c.local.Zone)(c.network, "", raw) // a later send tries again
	}
}

// ListenOn opens a socket on a free port, whose packets leave by the named interface, or with no name by the system's routes.
func ListenOn(network, name string) (net.PacketConn, error) {
	if name == "" {
		return ListenOwned(network, ":0")
	}
	bound := new(boundConn)
	config := net.ListenConfig{Control: func(network, address string, raw syscall.RawConn) error {
		bound.network = network
		return BindTo(name)(network, address, raw)
	}}
	conn, err := config.ListenPacket(context.Background(), network, ":0")
	if err != nil {
		return nil, err
	}
	bound.PacketConn = conn
	bound.local = new(*conn.LocalAddr().(*net.UDPAddr))
	bound.local.Zone = name
	return bound, nil
}

// ListenOwned opens a socket on an address, and passes it to [Own].
func ListenOwned(network, address string) (net.PacketConn, error) {
	conn, err := net.ListenPacket(network, address)
	if err != nil {
		return nil, err
	}
	udpConn, ok := conn.(*net.UDPConn)
	if !ok {
		conn.Close()
		return nil, net.UnknownNetworkError(network)
	}
	return Own(udpConn), nil
}

// BindTo returns the Control of a [net.Dialer] or a [net.ListenConfig] that ties a socket to an interface.
func BindTo(name string) func(network, address string, raw syscall.RawConn) error {
	return func(network, _ string, raw syscall.RawConn) error {
		device, err := net.InterfaceByName(name)
		if err != nil {
			return fmt.Errorf("this machine has no network interface %q", name)
		}
		var bindErr error
		err = raw.Control(func(fd uintptr) { bindErr = bindToInterface(fd, device, strings.HasSuffix(network, "6")) })
		if err := cmp.Or(err, bindErr); err != nil {
			return fmt.Errorf("cannot keep to the interface %q: %w", name, err)
		}
		return nil
	}
}
