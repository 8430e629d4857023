package relay

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

const ms = time.Millisecond

var (
	testKey  = sync.OnceValue(func() *tls.Config { return must(transport.SharedKey("7kq2-m9xw-4hdt-c3vb")) })
	otherKey = sync.OnceValue(func() *tls.Config { return must(transport.SharedKey("7kq2-m9xw-4hdt-c3vc")) })
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A world is a relay and its users in virtual time. Whatever a user sends takes
// the forward link, and whatever the relay sends the reverse one.
type world struct {
	t *testing.T
	*netsim.Network
	hub     *netsim.Socket
	address netip.AddrPort
	limits  Limits
	token   tokenKey
	config  transport.Config

	server     *Server
	stopServer func()
	tcp        atomic.Pointer[pipeListener] // nil while the port is closed
	// drop, if set, sees each datagram on either link.
	drop atomic.Pointer[func(netsim.Packet) bool]
}

var usualLink = netsim.Link{Rate: 4 * units.Mbps, Delay: 20 * ms}

// inWorld runs a test, which must start the relay, in virtual time.
func inWorld(t *testing.T, link netsim.Link, seed uint64, test func(w *world)) {
	testKey()
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, stopServer: func() {}}
		link.Filter = func(p netsim.Packet) (verdict netsim.Verdict) {
			if drop := w.drop.Load(); drop != nil && (*drop)(p) {
				return netsim.Drop
			}
			return verdict
		}
		config := netsim.Symmetric(link)
		config.Seed = seed
		w.Network = must(netsim.New(config))
		w.placeRelay(0)
		t.Cleanup(func() {
			w.stopServer()
			w.Close()
			time.Sleep(time.Minute) // for the sockets that close in the background
		})
		test(w)
	})
}

// withRelay is inWorld on the usual link, with the relay running.
func withRelay(t *testing.T, test func(w *world)) {
	inWorld(t, usualLink, 1, func(w *world) {
		w.startRelay()
		test(w)
	})
}

// placeRelay chooses the relay's host, by how much further away it is than the users are from each other.
func (w *world) placeRelay(extraRTT time.Duration) {
	w.hub = must(w.AddServer(netsim.Host{ExtraRTT: extraRTT}))
	w.address = w.hub.LocalAddr().(*net.UDPAddr).AddrPort()
}

func (w *world) startRelay() {
	w.stopServer()
	listener := &pipeListener{conns: make(chan net.Conn), closed: make(chan struct{})}
	w.hub = must(w.hub.Reopen())
	w.server = newServer(w.hub, listener, w.limits, w.token)
	w.tcp.Store(listener)
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { w.server.Serve(ctx) })
	w.stopServer = func() {
		w.tcp.Store(nil)
		cancel()
		serving.Wait()
	}
}

func (w *world) dropping(drop func(netsim.Packet) bool) { w.drop.Store(&drop) }
func (w *world) mend()                                  { w.drop.Store(nil) }

func (w *world) isDirect(p netsim.Packet) bool { return p.To != w.address && p.From != w.address }

func (w *world) ends() int {
	w.server.mu.Lock()
	defer w.server.mu.Unlock()
	return len(w.server.table.byID)
}

// A user is a Client behind a gateway.
type user struct {
	*Client
	mu      sync.Mutex
	sockets []*netsim.Socket
	lines   []string
}

// A userConfig is what a test may adjust of a user.
type userConfig struct {
	Settings
	key   *tls.Config
	token tokenKey
}

func (w *world) user(kind netsim.GatewayKind, adjust ...func(*userConfig)) *user {
	u, config := new(user), userConfig{key: testKey(), token: w.token}
	config.Address = w.address.String()
	config.Notify = func(line string) {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.lines = append(u.lines, line)
	}
	for _, f := range adjust {
		f(&config)
	}
	u.Client = newClient(config.Settings, config.key, config.token)
	u.network.dialTCP = w.dialTCP
	u.network.open = func(transport.Link) (net.PacketConn, error) {
		socket, err := w.AddClient(netsim.Host{Gateway: netsim.Gateway{Kind: kind}})
		if err != nil {
			return nil, err
		}
		u.mu.Lock()
		defer u.mu.Unlock()
		u.sockets = append(u.sockets, socket)
		return socket, nil
	}
	w.t.Cleanup(u.Close)
	return u
}

func relayOnly(s *userConfig) { s.RelayOnly = true }

func (u *user) socket(i int) *netsim.Socket {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.sockets[i]
}

func (u *user) wasTold(text string) bool { return u.timesTold(text) > 0 }

func (u *user) timesTold(text string) int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return strings.Count(strings.Join(u.lines, "\n"), text)
}

func (w *world) listen(u *user) *Listener {
	w.t.Helper()
	ln, err := u.Listen(w.t.Context(), &w.config)
	if err != nil {
		w.t.Fatal(err)
	}
	return ln
}

func (w *world) dial(u *user) (*transport.Conn, error) {
	return u.Dial(w.t.Context(), &w.config, 30*time.Second)
}

// A pair is the two ends of a connection.
type pair struct {
	*world
	dialed, accepted *transport.Conn
}

func (w *world) meet(dialer *user, ln *Listener) pair {
	w.t.Helper()
	dialed, err := w.dial(dialer)
	if err != nil {
		w.t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(w.t.Context(), time.Minute)
	defer cancel()
	accepted, err := ln.AcceptConn(ctx)
	if err != nil {
		w.t.Fatal(err)
	}
	return pair{w, dialed, accepted}
}

func (w *world) connect(dialer, listener *user) pair {
	w.t.Helper()
	return w.meet(dialer, w.listen(listener))
}

// The networks of a connection's remote address.
const (
	direct  = "udp"
	overUDP = "relay"
	overTCP = "relay-tcp"
)

func routeOf(conn *transport.Conn) string { return conn.RemoteAddr().Network() }

func (p pair) wantRoutes(dialed, accepted string) {
	p.t.Helper()
	if a, b := routeOf(p.dialed), routeOf(p.accepted); a != dialed || b != accepted {
		p.t.Fatalf("at %v the routes are %q and %q, want %q and %q", p.Elapsed(), a, b, dialed, accepted)
	}
}

// exchange sends bytes each way in turn, and checks them.
func (p pair) exchange(size int) {
	p.t.Helper()
	data := make([]byte, size)
	rand.NewChaCha8([32]byte{}).Read(data)
	for _, way := range [][2]*transport.Conn{{p.dialed, p.accepted}, {p.accepted, p.dialed}} {
		go way[0].Write(data)
		got := make([]byte, size)
		if _, err := io.ReadFull(way[1], got); err != nil || !bytes.Equal(got, data) {
			p.t.Fatalf("the bytes differ, or: %v", err)
		}
	}
}

// stream sends without end, and fails the test at a wrong byte. It returns a
// function that waits and gives the rate meanwhile.
func (p pair) stream(from, to *transport.Conn) (rateOver func(time.Duration) units.Rate) {
	go io.Copy(from, rand.NewChaCha8([32]byte{}))
	go func() {
		source := rand.NewChaCha8([32]byte{})
		got := make([]byte, 4096)
		want := make([]byte, 4096)
		for {
			if _, err := io.ReadFull(to, got); err != nil {
				return
			}
			source.Read(want)
			if !bytes.Equal(got, want) {
				p.t.Error("the stream was altered")
				return
			}
		}
	}()
	return func(d time.Duration) units.Rate {
		before := to.Stats().BytesReceived
		time.Sleep(d)
		return (to.Stats().BytesReceived - before).Per(d)
	}
}

func (w *world) wantError(err, want error, began time.Time, within time.Duration) {
	w.t.Helper()
	if !errors.Is(err, want) || time.Since(began) > within {
		w.t.Fatalf("after %v: %v\nwant within %v: %v", time.Since(began), err, within, want)
	}
}

// A pipeListener stands in for TCP.
type pipeListener struct {
	conns  chan net.Conn
	closed chan struct{}
	dials  atomic.Int32
}

func (l *pipeListener) Addr() net.Addr { return new(net.TCPAddr) }
func (l *pipeListener) Close() error   { close(l.closed); return nil }

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

type addressedConn struct {
	net.Conn
	remote netip.AddrPort
}

func (c addressedConn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

func (w *world) dialTCP(context.Context, string) (net.Conn, error) {
	l := w.tcp.Load()
	if l == nil {
		return nil, syscall.ECONNREFUSED
	}
	near, far := net.Pipe()
	select {
	case l.conns <- addressedConn{far, netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), uint16(l.dials.Add(1)))}:
		return addressedConn{near, w.address}, nil
	case <-l.closed:
		return nil, syscall.ECONNREFUSED
	}
}
