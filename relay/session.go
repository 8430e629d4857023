package relay

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/rudp/internal/udp"
	"example.com/rudp/transport"
)

// refusedTimeout is how long UDP may stay silent once TCP has failed outright.
const refusedTimeout = 3 * time.Second

// inboxSize is more statuses than the relay sends in a round trip.
const inboxSize = 16

// A session is one end of one connection: a socket for each link, and its place at the relay. A NAT maps
// each port by itself, so the two must share it. Its goroutine owns member, tcp, watch and troubled.
type session struct {
	client   *Client
	sockets  []linkSocket
	inbox    chan arrival
	endpoint *transport.Endpoint
	relays   atomic.Pointer[[]netip.AddrPort] // the relay's UDP addresses
	member   member
	tcp      tcpRoute
	watch    pathWatch
	troubled bool
	// joinWithin bounds the wait for the relay's first answer. With zero the
	// session outlasts any silence or refusal.
	joinWithin time.Duration

	ctx  context.Context
	stop context.CancelCauseFunc

	joined, matched, paired, abandoned event
	connected                          chan *transport.Conn

	mu   sync.Mutex
	at   position
	twin bool
}

// A linkSocket is a session's socket on one link.
type linkSocket struct {
	*udp.Shared
	role transport.PathRole
}

// An arrival is a datagram of the relay's own.
type arrival struct {
	datagram []byte
	from     way
}

// A position is how an end reaches the relay, and the addresses at which the relay sees it.
type position struct {
	way    way
	mapped []netip.AddrPort
	left   event // for another way
}

// An event happens once. The session's goroutine fires it.
type event chan struct{}

func (e event) fireIf(condition bool) {
	if condition && !e.fired() {
		close(e)
	}
}

func (e event) fired() bool {
	select {
	case <-e:
		return true
	default:
		return false
	}
}

// newSession opens the sockets. Nothing is sent before run.
func (c *Client) newSession(config *transport.Config, addresses []netip.AddrPort, flags joinFlags) (*session, error) {
	s := &session{
		client: c, inbox: make(chan arrival, inboxSize),
		tcp:    tcpRoute{opened: make(chan tcpOutcome)},
		joined: make(event), matched: make(event), paired: make(event), abandoned: make(event),
		connected: make(chan *transport.Conn, 1),
	}
	s.member = member{join: join{version: version, flags: flags, id: newEndID(), name: c.name}, token: c.token, send: s.send}
	var err error
	for _, link := range c.settings.Links {
		err = cmp.Or(s.open(link, config), err)
	}
	if len(s.sockets) == 0 { // else the others do without a link that is unplugged
		return nil, err
	}
	s.relays.Store(new([]netip.AddrPort))
	s.learn(addresses...)
	s.sockets[0].RenamePeers(func(addr net.Addr) net.Addr { return asRelay(addr, *s.relays.Load()) })
	s.endpoint, err = transport.NewEndpoint(s.sockets[0].Shared, c.numbered(config))
	for _, socket := range s.sockets {
		if err != nil || s.endpoint.AddSocket(socket.Shared) != nil {
			socket.Close()
		}
	}
	if err != nil {
		return nil, err
	}
	s.ctx, s.stop = context.WithCancelCause(c.ctx)
	return s, nil
}

func (s *session) open(link transport.Link, config *transport.Config) error {
	conn, err := s.client.network.open(link)
	if err != nil {
		return err
	}
	index := len(s.sockets)
	shared := udp.Share(conn, udp.Options{DisableOffload: config.DisableOffload}, func(datagram []byte, from udp.Path) {
		s.tap(datagram, way{udp: udp.Path{Remote: from.Remote}, link: index})
	})
	s.sockets = append(s.sockets, linkSocket{shared, link.Role})
	return nil
}

// learn adds a route by each link to each address of the relay's that is new.
func (s *session) learn(addresses ...netip.AddrPort) {
	known := *s.relays.Load()
	addresses = slices.DeleteFunc(slices.Clone(addresses), func(a netip.AddrPort) bool { return slices.Contains(known, a) })
	s.relays.Store(new(slices.Concat(known, addresses)))
	for index, socket := range s.sockets {
		for _, a := range addresses {
			r := s.member.addRoute(way{udp: udp.Path{Remote: a}, link: index})
			r.standby = socket.role == transport.PathStandby
		}
	}
}

// asRelay returns a path's remote address as an Addr, if that is one of the relay's or a TCP connection.
func asRelay(addr net.Addr, relay []netip.AddrPort) net.Addr {
	udpAddr, isUDP := addr.(*net.UDPAddr)
	switch {
	case !isUDP:
		overTCP, _ := netip.ParseAddrPort(addr.String())
		return Addr{overTCP, true}
	case slices.Contains(relay, udpAddr.AddrPort()):
		return Addr{udpAddr.AddrPort(), false}
	}
	return addr
}

// tap is given the datagrams that are not the transport's, by the reader of each socket.
func (s *session) tap(datagram []byte, from way) {
	select {
	case s.inbox <- arrival{slices.Clone(datagram[:min(len(datagram), fullSize)]), from}:
	default:
	}
}

func (s *session) send(to way, datagram []byte) {
	if to.tcp != nil {
		to.tcp.carry(datagram, []int{len(datagram)})
	} else {
		s.sockets[to.link].Send(to.udp, datagram)
	}
}

// pathThrough returns the transport's path for a way to the relay.
func (s *session) pathThrough(w way) transport.PathConfig {
	if socket, ok := w.tcp.(*tcpSocket); ok {
		return transport.PathConfig{Socket: socket.Shared, Remote: socket.LocalAddr(), Role: transport.PathFallback}
	}
	return transport.PathConfig{Socket: s.sockets[w.link].Shared, Remote: net.UDPAddrFromAddrPort(w.udp.Remote), Role: transport.PathFallback}
}

// start keeps the session's place until it is stopped, and then closes its socket.
func (s *session) start(joinWithin time.Duration) {
	s.joinWithin = joinWithin
	s.client.running.Go(func() {
		s.stop(s.run())
		s.setTrouble("")
		s.member.leave(time.Now())
		s.closeTCP()
		go s.endpoint.Close() // which waits on a peer that an exiting program need not wait for
	})
}

func (s *session) run() error {
	m, began := &s.member, time.Now()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for watch := &s.watch; ; timer.Reset(time.Until(m.sendAt)) {
		select {
		case <-s.ctx.Done():
			return nil
		case <-timer.C:
			m.expire(time.Now())
		case a := <-s.inbox:
			m.receive(time.Now(), a.datagram, a.from)
		case outcome := <-s.tcp.opened:
			s.onTCPOpened(outcome)
		case <-s.tcp.ended:
			s.onTCPEnded()
		case watch.conn = <-s.connected:
			m.onConnected()
			s.findPaths()
			watch.update()
		case <-watch.ended:
			return nil
		case <-watch.changed:
			reachable := watch.stalled == nil
			watch.update()
			if reachable && watch.stalled != nil { // the way to the relay may be what has failed
				m.sendAt = time.Now()
			}
		case <-watch.fellBack:
			watch.wasDirect = false
			s.client.notices.say("the direct path has closed; going on through the relay")
		case <-watch.stalled:
			watch.stalled = nil
			m.doubt(time.Now())
		}
		now := time.Now()
		if err := s.failure(now.Sub(began)); err != nil {
			return err
		}
		s.tendTCP(now)
		s.publish()
		s.notify(now)
	}
}

// failure returns why a session that has yet to join should give up, if it should.
func (s *session) failure(waited time.Duration) error {
	switch refusal := refusals[s.member.status.state]; {
	case s.joinWithin == 0 || s.joined.fired():
		return nil
	case refusal != nil:
		return refusal
	case s.member.status.state != 0:
		return nil
	case waited >= s.joinWithin, waited >= refusedTimeout && s.tcp.err != nil && s.member.active == nil:
		return noRelay(s.tcp.err)
	}
	return nil
}

// publish tells other goroutines how the member stands.
func (s *session) publish() {
	m := &s.member
	s.mu.Lock()
	defer s.mu.Unlock()
	s.twin = m.status.flags&flagTwin != 0
	if r := m.active; r != nil && (r.path != s.at.way || !slices.Equal(m.mapped(), s.at.mapped)) {
		if r.path != s.at.way {
			s.at.left.fireIf(s.at.left != nil)
			s.at = position{way: r.path, left: make(event)}
		}
		s.at.mapped = m.mapped()
		s.findPaths()
	}
	s.paired.fireIf(m.status.state == paired)
	s.joined.fireIf(m.status.state != 0 && refusals[m.status.state] == nil)
	s.matched.fireIf(m.join.peer != endID{})
	s.abandoned.fireIf(m.status.state == abandoned)
}

func (s *session) standing() (at position, twin bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.at, s.twin
}

// carry looks for a direct path for conn, and ends the session when conn ends.
func (s *session) carry(conn *transport.Conn) {
	_ = conn.SetPathRole(0, transport.PathFallback) // these fail only if conn has ended
	for _, socket := range s.sockets {
		_ = conn.SetSocketRole(socket.Shared, socket.role)
	}
	s.connected <- conn
}

// await waits for an event, or says why it will not come.
func (s *session) await(ctx context.Context, e event) error {
	select {
	case <-e:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	}
}
