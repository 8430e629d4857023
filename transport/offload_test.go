package transport

import (
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A middlebox forwards between one client and a server on loopback, where a
// segmented send arrives whole.
type middlebox struct {
	t              *testing.T
	front          *udp.Socket
	back           atomic.Pointer[udp.Socket]
	client         atomic.Pointer[udp.Path]
	dropsSegmented bool
	dropped        atomic.Int64 // segmented sends
}

func newMiddlebox(t *testing.T, server string, dropsSegmented bool) *middlebox {
	m := &middlebox{t: t, dropsSegmented: dropsSegmented}
	m.front = m.open()
	m.rebind()
	go m.forward(m.front, func(from udp.Path) (*udp.Socket, udp.Path) {
		m.client.Store(&from)
		return m.back.Load(), udp.Path{Remote: netip.MustParseAddrPort(server)}
	})
	return m
}

func (m *middlebox) address() string { return m.front.LocalAddr().(*net.UDPAddr).String() }

func (m *middlebox) open() *udp.Socket {
	socket := must(udp.Listen("127.0.0.1:0", udp.Options{}))
	m.t.Cleanup(func() { socket.Close() })
	return socket
}

// rebind moves to a new port, as a NAT may.
func (m *middlebox) rebind() {
	back := m.open()
	if old := m.back.Swap(back); old != nil {
		old.Close()
	}
	go m.forward(back, func(udp.Path) (*udp.Socket, udp.Path) { return m.front, *m.client.Load() })
}

func (m *middlebox) forward(in *udp.Socket, route func(from udp.Path) (*udp.Socket, udp.Path)) {
	for messages, err := in.Read(); err == nil; messages, err = in.Read() {
		for _, message := range messages {
			if m.dropsSegmented && message.Stride < len(message.Data) {
				m.dropped.Add(1)
				continue
			}
			out, to := route(message.Path)
			for data := message.Data; len(data) > 0; data = data[min(message.Stride, len(data)):] {
				size := min(message.Stride, len(data))
				out.Write(to, data[:size], []int{size})
			}
		}
	}
}

func TestOffloadThatIsDroppedTurnsItselfOff(t *testing.T) {
	config := testConfig()
	config.MaxPacketSize = 1472
	l := listen(t, "127.0.0.1:0", config)
	if !l.endpoint.socket.Segmenting() {
		t.Skip("no offload here")
	}
	box := newMiddlebox(t, l.Addr().String(), true)
	client := must(Dial(t.Context(), box.address(), config))
	transfer(t, client, must(l.AcceptConn(t.Context())), randomBytes(4*units.MiB))
	if dropped := box.dropped.Load(); dropped > 40 || dropped > 0 && client.path.offload.failures < offloadFailures {
		t.Errorf("%d segmented sends were dropped, and %d noticed", dropped, client.path.offload.failures)
	}
}

func TestOffloadCheck(t *testing.T) {
	const timeout = 100 * ms
	var (
		o    offloadCheck
		now  units.Time
		next wire.Order
	)
	send := func(want bool, why string) {
		t.Helper()
		next += 10
		if o.allows(now, timeout, next-10, next) != want {
			t.Fatalf("%s: segmented = %v", why, !want)
		}
	}
	lose := func() bool { next++; return o.onAck(now, &packet.Ack{Echo: next - 1}) }

	send(true, "at first")
	send(true, "while the first is under way")
	o.onAck(now, &packet.Ack{Echo: 19, History: []uint64{1<<19 | 1<<5}})
	send(true, "after one of its packets arrived")
	send(true, "with no failure")
	now = now.Add(2 * timeout)
	send(false, "when no ACK comes")
	lose()
	send(true, "a second try")
	send(false, "beside that try")
	lose()
	send(true, "a third try")
	if !lose() {
		t.Fatal("three failures did not turn it off")
	}
	for _, pause := range []time.Duration{offloadPause, 2 * offloadPause} {
		now = now.Add(pause - 1)
		send(false, "in the pause")
		now++
		send(true, "after the pause")
		lose()
	}
	now = now.Add(time.Hour)
	send(true, "on a mended path")
	o.onAck(now, &packet.Ack{Echo: next - 1})
	send(true, "once that has arrived")
	send(true, "from then on")
}
