package transport

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/fnv"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"example.com/rudp/internal/lookup"
	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
)

const (
	// attemptDelay is the head start of each of a host's addresses (RFC 8305 §5), and of each link.
	attemptDelay = 250 * time.Millisecond
	// standbyDelay is the head start that the other links have on a standby.
	standbyDelay = time.Second
)

// Dial connects to an address of the form "host:port", from a socket of the
// connection's own. If the host has several addresses, the first to answer wins.
// Whenever that stops answering, the connection tries the others, and looks the name up again.
// Once Dial has returned, ctx no longer matters.
func Dial(ctx context.Context, address string, config *Config) (*Conn, error) {
	return Dialer{}.Dial(ctx, address, config)
}

// A Dialer is [Dial] with a choice of networks. The zero Dialer follows the system's routes.
type Dialer struct {
	// Network is "udp4" or "udp6" to keep to one version of IP. The default is "udp".
	Network string
	// Links take the place of the system's routes. The handshake takes the first that
	// answers, and the connection then has a path by each whose interface exists. With more
	// than one, no early data is sent.
	Links []Link
}

// Dial is like the function [Dial].
func (d Dialer) Dial(ctx context.Context, address string, config *Config) (*Conn, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	for _, link := range d.Links {
		if err := link.Role.validate(); err != nil {
			return nil, err
		}
	}
	d.Network = cmp.Or(d.Network, "udp")
	d.Links = slices.Clone(d.Links)
	if len(d.Links) == 0 {
		d.Links = []Link{{}}
	}
	if len(d.Links) > 1 { // early data would commit the dial to its first link, which may be dead
		late := *config
		late.EarlyData = false
		config = &late
	}
	c, err := d.dial(ctx, address, config)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "rudp", Addr: dialedAddr(address), Err: err}
	}
	return c, nil
}

func (d Dialer) dial(ctx context.Context, address string, config *Config) (*Conn, error) {
	host, remotes, err := lookup.Resolve(ctx, d.Network, address)
	if err != nil {
		return nil, err
	}
	c, first, err := d.race(ctx, host, d.ways(remotes), config)
	if err != nil {
		return nil, err
	}
	_ = c.SetSocketRole(nil, first.link.Role) // it fails only if the connection has ended
	f := &dialFinder{conn: c, dialer: d, first: first, sockets: make(map[Link]net.PacketConn)}
	f.known.Store(&remotes)
	f.lookup = func(ctx context.Context) []netip.AddrPort {
		_, remotes, _ := lookup.Resolve(ctx, d.Network, address) // without a network it fails, and is tried again
		return remotes
	}
	if _, err := netip.ParseAddr(host); err != nil || len(d.Links) > 1 {
		c.FindPaths(Finder{Offer: f.offer, Search: f.search})
	}
	if len(d.Links) > 1 {
		c.takeOffer() // so that Dial returns with a path by each link
	}
	return c, nil
}

// A way is a link and an address of the peer's.
type way struct {
	link   Link
	remote netip.AddrPort
}

// ways pairs each address with each link, and puts the standbys last.
func (d Dialer) ways(remotes []netip.AddrPort) (ways []way) {
	for _, standby := range []bool{false, true} {
		for _, remote := range remotes {
			for _, link := range d.Links {
				if (link.Role == PathStandby) == standby {
					ways = append(ways, way{link, remote})
				}
			}
		}
	}
	return ways
}

// A dialedAddr is an address as the caller wrote it.
type dialedAddr string

func (dialedAddr) Network() string  { return "udp" }
func (a dialedAddr) String() string { return string(a) }

// race dials by each way in turn, without waiting long for any. Only one
// attempt may finish its handshake, so that the listener accepts one connection.
func (d Dialer) race(ctx context.Context, host string, ways []way, config *Config) (*Conn, way, error) {
	var won atomic.Bool
	if len(ways) == 1 {
		c, err := d.dialBy(ctx, host, ways[0], config, &won)
		return c, ways[0], err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type result struct {
		conn *Conn
		way  way
		err  error
	}
	results := make(chan result, len(ways))
	var err error
	for running := 0; running > 0 || len(ways) > 0; {
		var next <-chan time.Time
		if len(ways) > 0 {
			w, delay := ways[0], attemptDelay
			go func() {
				c, err := d.dialBy(ctx, host, w, config, &won)
				results <- result{c, w, err}
			}()
			running++
			ways = ways[1:]
			if len(ways) > 0 && ways[0].link.Role == PathStandby && w.link.Role != PathStandby {
				delay = standbyDelay
			}
			next = time.After(delay)
		}
		select {
		case <-next:
		case r := <-results:
			running--
			if r.err == nil {
				return r.conn, r.way, nil
			}
			if errors.Is(r.err, ErrWrongKey) { // the listener has been found
				won.Store(true)
				cancel()
			}
			if err == nil || specificity(r.err) > specificity(err) {
				err = r.err
			}
		}
	}
	return nil, way{}, err
}

// specificity ranks the errors of one dial by how much they say about the listener.
func specificity(err error) int {
	_, local := errors.AsType[*net.OpError](err)
	switch {
	case local, errors.Is(err, ErrUnreachable), errors.Is(err, context.Canceled):
		return 0
	case errors.Is(err, ErrRefused):
		return 1
	case errors.Is(err, ErrHandshakeTimeout):
		return 2
	}
	return 3
}

// dialBy makes one attempt, from a new socket.
func (d Dialer) dialBy(ctx context.Context, host string, w way, config *Config, won *atomic.Bool) (*Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	socket, err := d.listenFor(w, config.socketOptions())
	if err != nil {
		return nil, err
	}
	path, err := socket.PathTo(net.UDPAddrFromAddrPort(w.remote))
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	e := newEndpoint(socket, config, true)
	e.peers = dialCache(config.TLS)
	return e.dial(ctx, host, path, won)
}

func (d Dialer) listenFor(w way, options udp.Options) (*udp.Socket, error) {
	if w.link.Interface == "" {
		return udp.ListenFor(w.remote, options)
	}
	bound, err := udp.ListenOn(d.Network, w.link.Interface)
	if err != nil {
		return nil, err
	}
	return udp.Wrap(bound, options), nil
}

// Dial connects to the listener at addr, from the endpoint's first socket. Once it has
// returned, ctx no longer matters.
func (e *Endpoint) Dial(ctx context.Context, addr net.Addr) (*Conn, error) {
	return e.DialPath(ctx, PathConfig{Remote: addr})
}

// DialPath is Dial from any socket. The connection's first path is ordinary, whatever the Role.
func (e *Endpoint) DialPath(ctx context.Context, config PathConfig) (*Conn, error) {
	addr := config.Remote
	path, err := e.pathTo(config)
	if err != nil {
		return nil, fmt.Errorf("dial: %w", err)
	}
	addr = cmp.Or(addr, e.socketOf(path).Addr(path))
	host, _, err := net.SplitHostPort(addr.String())
	if err != nil {
		host = addr.String()
	}
	c, err := e.dial(ctx, host, path, new(atomic.Bool))
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "rudp", Addr: addr, Err: err}
	}
	return c, nil
}

func (e *Endpoint) dial(ctx context.Context, host string, path udp.Path, won *atomic.Bool) (*Conn, error) {
	config := e.clientTLS.Clone()
	config.ServerName = cmp.Or(config.ServerName, host)
	if config.ClientSessionCache == nil {
		config.ClientSessionCache = e.peers.sessions
	}
	config.ClientSessionCache = sessionsAt{config.ClientSessionCache, e.socket.Addr(path).String()}
	var firstID packet.ConnID
	rand.Read(firstID[:])
	e.mu.Lock()
	if e.err != nil {
		defer e.mu.Unlock()
		return nil, e.err
	}
	h := e.newHandshake(ctx, path, firstID)
	h.client = true
	h.won = won
	seed := e.nextDialSeed()
	e.startReading()
	e.mu.Unlock()

	go h.run(func(ctx context.Context) *handshake.Handshake {
		machine := handshake.Dial(ctx, config, h.parameters(), firstID)
		machine.Stagger(seed)
		if e.peers.expectsNoLoss(path) {
			machine.ExpectNoLoss()
		}
		return machine
	})
	<-h.decided
	return h.conn, h.err
}

// nextDialSeed returns a number that differs between dials and between endpoints. It is
// not random, so that a simulation can be repeated. The caller holds the lock.
func (e *Endpoint) nextDialSeed() uint64 {
	e.dials++
	hash := fnv.New64()
	fmt.Fprint(hash, e.socket.LocalAddr(), e.dials)
	return hash.Sum64()
}
