package relay

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"net"
	"strconv"
	"sync"
	"time"

	"example.com/rudp/internal/udp"
)

const sweepEvery = time.Second

// A Server is a relay.
type Server struct {
	socket   *udp.Socket
	listener net.Listener

	mu        sync.Mutex
	table     *table
	strangers list.List // of the *tcpPeers that have not joined, oldest first
}

// ServerSettings adjust a relay. The zero value serves anyone, within the default limits.
type ServerSettings struct {
	// Token, unless empty, is a secret that closes the relay to all who lack it. It
	// follows the rules of [transport.SharedKey].
	Token string
	// Network is "udp4" or "udp6" to keep to one version of IP. The default is "udp".
	Network string
	Limits
}

// NewServer binds a relay to the UDP and the TCP port of a "host:port". Call Serve next.
func NewServer(address string, settings ServerSettings) (*Server, error) {
	token, err := newToken(settings.Token)
	if err != nil {
		return nil, err
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	network := cmp.Or(settings.Network, "udp")
	const tries = 8 // for a port that is free for both, if the choice is ours
	for try := 1; ; try++ {
		conn, err := udp.ListenOwned(network, address)
		if err != nil {
			return nil, err
		}
		listener, err := net.Listen(sameFamily("tcp", network), net.JoinHostPort(host, strconv.Itoa(conn.LocalAddr().(*net.UDPAddr).Port)))
		if err == nil {
			return newServer(conn, listener, settings.Limits, token), nil
		}
		conn.Close()
		if port != "0" || try == tries {
			return nil, err
		}
	}
}

// newServer takes over conn and listener.
func newServer(conn net.PacketConn, listener net.Listener, limits Limits, token tokenKey) *Server {
	s := &Server{socket: udp.Wrap(conn, udp.Options{}), listener: listener}
	send := func(to way, datagram []byte) { s.write(to, datagram, []int{len(datagram)}) }
	s.table = newTable(limits, token, send, func(path way) {
		if stream, ok := path.tcp.(*tcpPeer); ok {
			stream.conn.Close()
		}
	})
	return s
}

// Addr returns the address of the UDP socket.
func (s *Server) Addr() net.Addr { return s.socket.LocalAddr() }

// Limits returns the limits in force.
func (s *Server) Limits() Limits { return s.table.limits }

// Serve runs the relay until ctx ends or the socket fails, and returns why.
func (s *Server) Serve(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	var running sync.WaitGroup
	running.Go(func() { stop(s.serveUDP()) })
	running.Go(func() { s.serveTCP(ctx, &running) })
	sweep := time.NewTicker(sweepEvery)
	defer sweep.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-sweep.C:
			s.mu.Lock()
			s.table.expire(time.Now())
			s.mu.Unlock()
		}
	}
	err := errors.Join(s.socket.Close(), s.listener.Close())
	running.Wait()
	if cause := context.Cause(ctx); cause != context.Canceled {
		return cause
	}
	return err
}

// A run is consecutive datagrams for one end, which leave in one call.
type run struct {
	to    way
	data  []byte
	sizes []int
}

func (s *Server) serveUDP() error {
	var out run
	flush := func() {
		if len(out.sizes) > 0 {
			s.write(out.to, out.data, out.sizes)
			out.data, out.sizes = out.data[:0], out.sizes[:0]
		}
	}
	for {
		messages, err := s.socket.Read()
		if err != nil {
			return err
		}
		s.mu.Lock()
		now := time.Now()
		for _, m := range messages {
			for at := 0; at < len(m.Data); at += m.Stride {
				datagram := m.Data[at:min(at+m.Stride, len(m.Data))]
				to, forward := s.table.receive(now, datagram, origin{way{udp: m.Path}, m.Path.Remote})
				if !forward {
					continue
				}
				if to != out.to {
					flush()
				}
				out = run{to, append(out.data, datagram...), append(out.sizes, len(datagram))}
			}
		}
		s.mu.Unlock()
		flush()
	}
}

// write never waits. What does not fit is lost, as at any router.
func (s *Server) write(to way, data []byte, sizes []int) {
	if to.tcp != nil {
		to.tcp.carry(data, sizes)
	} else {
		_, _ = s.socket.Write(to.udp, data, sizes)
	}
}
