package tunnel

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/netsim"
	"example.com/rudp/transport"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var testKey = sync.OnceValue(func() *tls.Config { return must(transport.SharedKey("7kq2-m9xw-4hdt-c3vb")) })

func testConfig() *transport.Config {
	cfg := must(peer.Settings{Timeout: DefaultTimeout}.Config())
	cfg.TLS = testKey()
	Tune(cfg)
	return cfg
}

// A log is a console that keeps its lines.
type log struct {
	report.Silent
	mu    sync.Mutex
	lines []string
}

func (l *log) Info(format string, args ...any) { l.Warn(format, args...) }

func (l *log) Warn(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lines = append(l.lines, fmt.Sprintf(format, args...))
}

// await waits for the nth line that holds text, and returns its words.
func (l *log) await(t *testing.T, text string, nth int) []string {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		if found := l.holding(text); len(found) >= nth {
			return strings.Fields(found[nth-1])
		}
		if time.Now().After(deadline) {
			t.Fatalf("no %q in:\n%s", text, strings.Join(l.holding(""), "\n"))
		}
	}
}

// last is await for the newest such line.
func (l *log) last(t *testing.T, text string) []string {
	t.Helper()
	return l.await(t, text, max(len(l.holding(text)), 1))
}

func (l *log) holding(text string) []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.lines), func(line string) bool { return !strings.Contains(line, text) })
}

// A rig is a service and its clients on a simulated network.
type rig struct {
	t *testing.T
	*netsim.Network
	server *Server
	log    log
	socket *netsim.Socket
}

func rules(texts ...string) (all Rules) {
	for _, text := range texts {
		all = append(all, must(ParseRule(text)))
	}
	return all
}

func newRig(t *testing.T, link netsim.Link, server *Server) *rig {
	r := &rig{t: t, Network: must(netsim.New(netsim.Symmetric(link))), server: server}
	server.Reporter = &report.Reporter{Console: &r.log}
	server.lookup = func(_ context.Context, host string) ([]netip.Addr, error) {
		if host != "only-there.test" {
			return nil, &net.DNSError{Err: "no such host", Name: host}
		}
		return []netip.Addr{netip.MustParseAddr("::ffff:127.0.0.1")}, nil
	}
	t.Cleanup(func() { r.Network.Close() })
	r.serve(must(r.AddServer(netsim.Host{})))
	return r
}

func (r *rig) serve(socket *netsim.Socket) {
	endpoint := must(transport.NewEndpoint(socket, testConfig()))
	ln := must(endpoint.Listen())
	var running sync.WaitGroup
	running.Go(func() { r.server.Serve(r.t.Context(), ln) })
	r.socket = socket
	r.t.Cleanup(func() {
		running.Wait()
		endpoint.Close()
	})
}

// crash starts the service anew, without a word to its clients.
func (r *rig) crash() {
	r.socket.Close()
	r.serve(must(r.socket.Reopen()))
}

// A user is a running client.
type user struct {
	*Client
	log    log
	socket *netsim.Socket
	ended  chan error
}

// client takes forwards such as "L 0:localhost:80".
func (r *rig) client(forwards ...string) *user {
	u := &user{socket: must(r.AddClient(netsim.Host{})), ended: make(chan error, 1)}
	endpoint, address := must(transport.NewEndpoint(u.socket, testConfig())), r.socket.LocalAddr()
	r.t.Cleanup(func() { endpoint.Close() })
	u.Client = &Client{
		Reporter: &report.Reporter{Console: &u.log},
		Connect:  func(ctx context.Context) (*transport.Conn, error) { return endpoint.Dial(ctx, address) },
	}
	for _, f := range forwards {
		u.Forwards = append(u.Forwards, must(ParseForward(Kind(f[0]), f[2:])))
	}
	return u
}

func (r *rig) start(forwards ...string) *user {
	u := r.client(forwards...)
	u.run(func() error { return u.Run(r.t.Context()) })
	return u
}

// run also logs how the client ended, which explains a line that never comes.
func (u *user) run(client func() error) {
	go func() {
		err := client()
		u.log.Warn("(ended: %v)", err)
		u.ended <- err
	}()
}

// forward starts a client with one forward, and returns where that listens.
func (r *rig) forward(f string) (*user, string) {
	u := r.start(f)
	if f[0] == 'D' {
		return u, u.log.await(r.t, "SOCKS5", 1)[3]
	}
	return u, u.log.await(r.t, "forwarding", 1)[2]
}

func openRig(t *testing.T) *rig {
	t.Parallel()
	return newRig(t, netsim.Link{}, &Server{Dial: Anywhere, Listen: Anywhere})
}

// serveTCP runs a server on loopback, and returns its address.
func serveTCP(t *testing.T, handle func(*net.TCPConn)) string {
	ln := must(net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { ln.Close() })
	go func() {
		for {
			conn, err := ln.AcceptTCP()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				handle(conn)
			}()
		}
	}()
	return ln.Addr().String()
}

// echoAtEnd answers only after the client's half-close.
func echoAtEnd(conn *net.TCPConn) {
	request, _ := io.ReadAll(conn)
	conn.Write(request)
}

func dial(t *testing.T, address string) *net.TCPConn {
	conn := must(net.Dial("tcp", address)).(*net.TCPConn)
	conn.SetDeadline(time.Now().Add(time.Minute))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func wantEcho(t *testing.T, conn *net.TCPConn, size int) {
	t.Helper()
	request := bytes.Repeat([]byte("0123456789"), size/10)
	conn.Write(request)
	conn.CloseWrite()
	if reply, err := io.ReadAll(conn); err != nil || !bytes.Equal(reply, request) {
		t.Errorf("%d bytes came back as %d: %v", len(request), len(reply), err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

func (r *rig) setLoss(loss float64) {
	r.Update(func(c *netsim.Config) { c.Forward.Loss, c.Reverse.Loss = loss, loss })
}

// serveUDP echoes on an address, and returns its port.
func serveUDP(t *testing.T, address string) string {
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { conn.Close() })
	go func() {
		for buffer := make([]byte, 1<<16); ; {
			n, from, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			conn.WriteTo(buffer[:n], from)
		}
	}()
	return strconv.Itoa(conn.LocalAddr().(*net.UDPAddr).Port)
}
