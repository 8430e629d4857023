package tunnel

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/transport"
)

// sessionWait is how long a local connection waits for a tunnel that is down.
const sessionWait = time.Minute

// A Client is the end of a tunnel at which the user is.
type Client struct {
	*report.Reporter
	Forwards []Forward
	// Connect makes a new connection to the server. It is called again after a break.
	Connect func(context.Context) (*transport.Conn, error)
	// Rejoins means that a connection finds its own way back to the server, or ends if that has lost it.
	Rejoins bool
	// Retry is how long Run goes on trying to start.
	Retry time.Duration
	// Lenient makes a forward that cannot be set up a warning, as it is for ssh.
	Lenient bool
	// OnSilence, if set, hears when the server stops answering and when it answers again.
	OnSilence func(silent bool)

	warn  warner
	ports []*port
	udp   map[forwardNumber]udpHalf // the listening sides, which outlive a session
	bound []string                  // by forward, where it listens

	mu      sync.Mutex
	current *session      // nil while the tunnel is down
	silent  bool          // current does not answer, and may prove lost
	changed chan struct{} // closed when those are set
}

// A refusal is a failure that no retry will change.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// Run forwards until ctx ends, or a forward cannot be set up. It reconnects when
// the far side has restarted.
func (c *Client) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c.prepare()
	defer c.closePorts()
	s, err := retry(ctx, c, c.Retry, c.open)
	if err != nil {
		return peer.StopServing(err, false)
	}
	c.announce(nil)
	return peer.StopServing(c.maintain(ctx, s), false)
}

func (c *Client) prepare() {
	c.warn.console = c.Console
	c.udp = make(map[forwardNumber]udpHalf)
	c.bound = make([]string, len(c.Forwards))
	c.changed = make(chan struct{})
}

// openPorts listens for each local forward that does not listen yet.
func (c *Client) openPorts(ctx context.Context) error {
	for number, f := range c.Forwards {
		if f.Kind == Remote || f.Kind == Stdio || c.bound[number] != "" {
			continue
		}
		err := c.listen(ctx, forwardNumber(number), f)
		switch {
		case err == nil:
		case c.Lenient:
			c.Warn("%v: %s", f, peer.Describe(err))
		case awaitsNetwork(err):
			return fmt.Errorf("%v: %w", f, err)
		default:
			return refusal{fmt.Errorf("%v: %w", f, err)}
		}
	}
	return nil
}

// awaitsNetwork reports whether listening may succeed once this machine has its addresses.
func awaitsNetwork(err error) bool {
	const wsaeAddrNotAvail syscall.Errno = 10049
	_, unresolved := errors.AsType[*net.DNSError](err)
	return unresolved || errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, wsaeAddrNotAvail)
}

func (c *Client) closePorts() {
	for _, p := range c.ports {
		p.Close()
	}
	c.ports = nil
}

func (c *Client) listen(ctx context.Context, number forwardNumber, f Forward) error {
	p, err := Anywhere.listen(ctx, systemLookup, f.Listen)
	if err != nil {
		return err
	}
	c.ports = append(c.ports, p)
	c.bound[number] = p.address
	if f.Listen.Network == UDP {
		c.udp[number] = listenUDP(p, number, func(datagram []byte) {
			if s, _, _ := c.session(); s != nil {
				s.send(datagram)
			}
		})
	}
	p.accept(&c.warn, func(local socket) { c.forward(ctx, number, local) })
	return nil
}

// announce says where each forward listens, unless that is what it was before.
func (c *Client) announce(before []string) {
	for number, f := range c.Forwards {
		bound := c.bound[number]
		switch {
		case before != nil && before[number] == bound:
		case f.Kind == Dynamic:
			c.Info("SOCKS5 proxy on %s", bound)
		case f.Target.Network == SOCKS:
			c.Info("SOCKS5 proxy on %s on the other machine", bound)
		case f.Kind == Local:
			c.Info("forwarding %s %s to %s on the other machine", f.Listen.Network, bound, f.Target)
		case f.Kind == Remote:
			c.Info("forwarding %s %s on the other machine to %s", f.Listen.Network, bound, f.Target)
		}
	}
	if before == nil && slices.ContainsFunc(c.Forwards, func(f Forward) bool { return f.Target.Network == UDP }) {
		c.Info("a UDP answer from another port than the target's is dropped, as it could be anyone's; so TFTP does not work")
	}
}

// forward takes one local connection through the tunnel.
func (c *Client) forward(ctx context.Context, number forwardNumber, local socket) {
	s := c.awaitSession(ctx)
	if s == nil {
		local.Reset(ctx)
		return
	}
	s.forward(local, number, c.Forwards[number].Target)
}

func (c *Client) session() (current *session, silent bool, changed <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current, c.silent, c.changed
}

func (c *Client) setSession(s *session, silent bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.changed)
	c.current = s
	c.silent = silent
	c.changed = make(chan struct{})
}

// awaitSession returns nil if the tunnel stays down. It takes a silent session only
// after the wait, as a restart of the far side would reset the new connection too.
func (c *Client) awaitSession(ctx context.Context) *session {
	ctx, cancel := context.WithTimeout(ctx, sessionWait)
	defer cancel()
	for {
		s, silent, changed := c.session()
		if s != nil && s.ctx.Err() != nil {
			s = nil
		}
		if s != nil && !silent {
			return s
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return s
		}
	}
}

// open connects, and sets up the forwards.
func (c *Client) open(ctx context.Context) (*session, error) {
	if err := c.openPorts(ctx); err != nil {
		return nil, err
	}
	conn, err := c.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return c.begin(ctx, conn)
}

// begin makes a new connection the current session.
func (c *Client) begin(ctx context.Context, conn *transport.Conn) (*session, error) {
	s := c.newSession(conn)
	stream, err := c.sayHello(ctx, s, 0)
	if err == nil {
		err = c.awaitWelcome(ctx, stream)
	}
	if err != nil {
		err = s.explain(ctx, err)
		s.end(c.Reporter, err)
		return nil, err
	}
	c.serve(s)
	return s, nil
}

func (c *Client) newSession(conn *transport.Conn) *session {
	s := newSession(conn, &c.warn, dialer{Anywhere, systemLookup, dialTCP})
	s.rejoins = c.Rejoins
	return s
}

// serve makes s the current session.
func (c *Client) serve(s *session) {
	maps.Copy(s.udp, c.udp)
	go s.serve(func(target Address, err error) {
		c.warn.Warn("cannot connect to %s: %s", target, dialFailures[codeOf(err)])
	})
	c.setSession(s, false)
}

func (c *Client) sayHello(ctx context.Context, s *session, streams int) (*transport.Stream, error) {
	request := hello{Version: version, Lenient: c.Lenient, Streams: streams}
	for number, f := range c.Forwards {
		far := farForward{Target: f.Target}
		if f.Kind == Remote {
			far = farForward{keepPort(f.Listen, c.bound[number]), Address{Network: f.Target.Network}}
			s.dialFor(forwardNumber(number), f.Target)
		}
		request.Forwards = append(request.Forwards, far)
	}
	stream, err := s.conn.OpenStream(ctx)
	if errors.Is(err, transport.ErrNoStreams) {
		return nil, refusal{errors.New("the peer is not a tunnel service: start it with `rudpcat tunnel -l`")}
	} else if err != nil {
		return nil, err
	}
	return stream, sendMessage(stream, request)
}

// keepPort asks after a break for the port that the server chose before it.
func keepPort(address Address, bound string) Address {
	if _, port, err := net.SplitHostPort(bound); err == nil && address.anyPort() {
		address.Name = strings.TrimSuffix(address.Name, "0") + port
	}
	return address
}

func (c *Client) awaitWelcome(ctx context.Context, stream *transport.Stream) error {
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { stream.Close() })()
	stream.SetReadDeadline(time.Now().Add(3 * setUpTime)) // longer than a log-in's handshake, whose failure says more
	reply, err := readMessage[welcome](stream)
	switch {
	case err != nil:
		return err
	case reply.Error != "":
		return refusal{errors.New(reply.Error)}
	}
	for number, f := range c.Forwards {
		switch {
		case number >= len(reply.Forwards):
			return refusal{errors.New("the server has not set up every forward")}
		case reply.Forwards[number].Error != "" && c.Lenient:
			c.Warn("%v: %s", f, reply.Forwards[number].Error)
		case reply.Forwards[number].Error != "":
			return c.onForwardFailed(number, reply.Forwards[number].Error)
		case f.Kind == Remote:
			c.bound[number] = reply.Forwards[number].Bound
		}
	}
	return nil
}

// onForwardFailed returns a refusal, except for a -R that may take any port and has
// asked for its last one. Anyone may have taken that during the break.
func (c *Client) onForwardFailed(number int, reason string) error {
	f := c.Forwards[number]
	err := fmt.Errorf("%v: %s", f, reason)
	if f.Kind == Remote && f.Listen.anyPort() && c.bound[number] != "" {
		c.bound[number] = ""
		return err
	}
	return refusal{err}
}
