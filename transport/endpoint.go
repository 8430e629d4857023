package transport

import (
	"cmp"
	"container/list"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"example.com/rudp/internal/proto/conn"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/internal/udp"
)

// An Endpoint runs any number of connections, dialed and accepted, on one
// port, or on several sockets. Its methods may be called concurrently.
type Endpoint struct {
	socket               *udp.Socket
	siblings             []*udp.Socket // more sockets on its port, which are only read
	config               Config
	answeredTimeout      time.Duration // 0 if the application has set HandshakeTimeout
	clientTLS, serverTLS *tls.Config
	core                 *conn.Config
	resetKey             secure.TokenKey
	tokenKey             secure.TokenKey
	peers                *peerCache
	began                time.Time
	// private marks the endpoint of a Dial or a Listen, which ends with its last user.
	private bool
	reading sync.Once
	reader  sync.WaitGroup

	// mu is never held while a Conn's lock is taken.
	mu          sync.Mutex
	conns       map[packet.ConnID]*Conn
	resets      map[packet.ResetToken]*Conn
	handshakes  map[packet.ConnID]*handshaker
	incoming    list.List // of the handshakes being accepted, oldest first
	listener    *Listener
	added       []*udp.Socket         // besides the first
	socketEnded bool                  // the first has
	nextSocket  int                   // for the next ID
	dials       int                   // so far
	opened      int                   // connections so far
	refused     recent[packet.ConnID] // the first IDs of clients
	served      recent[packet.ConnID] // likewise, of the clients that have had a connection
	earlyKeys   recent[[16]byte]      // the names of those whose data has been taken
	totals      EndpointStats         // its traffic is that of the connections that have ended
	lost        lostData
	err         error // why nothing new may start
}

// NewEndpoint runs the protocol on conn, which the Endpoint reads from its
// first Listen or Dial on, and closes when it is closed. A [*net.UDPConn] gets the fast path.
func NewEndpoint(conn net.PacketConn, config *Config) (*Endpoint, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	if conn == nil {
		return nil, errors.New("the PacketConn is nil")
	}
	e := newEndpoint(udp.Wrap(conn, config.socketOptions()), config, false)
	e.spread(config.Sockets)
	if _, shared := conn.(*udp.Shared); shared {
		e.startReading() // the socket's other protocols depend on this reader
	}
	return e, nil
}

func (c *Config) socketOptions() udp.Options { return udp.Options{DisableOffload: c.DisableOffload} }

func newEndpoint(socket *udp.Socket, config *Config, private bool) *Endpoint {
	e := &Endpoint{
		socket: socket, config: config.withDefaults(), core: config.forCore(),
		resetKey: slices.Clone(config.ResetKey), tokenKey: secure.TokenKey(rand.Text()),
		began: time.Now(), private: private, peers: newPeerCache(),
		conns:      make(map[packet.ConnID]*Conn),
		resets:     make(map[packet.ResetToken]*Conn),
		handshakes: make(map[packet.ConnID]*handshaker),
	}
	e.clientTLS, e.serverTLS = secure.ClientConfig(config.TLS), secure.ServerConfig(config.TLS)
	if config.HandshakeTimeout == 0 {
		e.answeredTimeout = answeredTimeout
	}
	if len(e.resetKey) == 0 {
		e.resetKey = secure.TokenKey(rand.Text())
	}
	return e
}

// startReading is put off until there is a use for packets, so that a client
// which was quicker than Listen is not refused. The caller holds mu.
func (e *Endpoint) startReading() {
	e.reading.Do(func() {
		for _, socket := range append([]*udp.Socket{e.socket}, e.siblings...) {
			e.reader.Go(func() { e.read(socket, nil) })
		}
	})
}

// spread lets n sockets share the port. The first byte of a connection's ID picks
// its socket, so its packets keep their order and their reader wherever they come from.
func (e *Endpoint) spread(n int) {
	const idOffset = 1 // in every header
	e.siblings = e.socket.Spread(n, idOffset)
}

// LocalAddr returns the address of the endpoint's socket.
func (e *Endpoint) LocalAddr() net.Addr { return e.socket.LocalAddr() }

// Close resets the connections that are still open, waits for those that are
// closing as [Conn.Close] would without a deadline, and closes the socket.
//
// It returns an error if data was lost where no other call could say so: on a connection
// that it reset or waited for, or on one from [Conn.AsTCP] that has closed at any time.
// As on TCP, it is no error that the peer of such a connection closed and read no further.
func (e *Endpoint) Close() error {
	listener, handshakes, conns := e.shut(net.ErrClosed)
	if listener != nil {
		_ = listener.Close() // fails only if it is closed already
	}
	finished := make([]<-chan struct{}, len(conns))
	for i, c := range conns {
		finished[i] = c.evict()
	}
	for _, h := range handshakes {
		<-h.ended
	}
	for _, done := range finished {
		<-done
	}
	for _, c := range conns {
		c.drop(net.ErrClosed) // those whose silent peer has every byte
	}
	e.mu.Lock()
	err := e.closeSockets()
	e.mu.Unlock()
	e.reader.Wait()
	e.mu.Lock()
	defer e.mu.Unlock()
	return cmp.Or(e.lost.err(), err)
}

// shut lets nothing new start, cancels the handshakes and returns what is running.
func (e *Endpoint) shut(cause error) (listener *Listener, pending []*handshaker, conns []*Conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.err == nil {
		e.err = cause
	}
	for _, h := range e.handshakes {
		if h.conn == nil {
			h.cancel(cause)
			pending = append(pending, h)
		}
	}
	return e.listener, pending, slices.Collect(maps.Values(e.conns))
}

// fail ends everything, because the socket has.
func (e *Endpoint) fail(cause error) {
	listener, _, conns := e.shut(cause)
	for _, c := range conns {
		c.drop(cause)
	}
	if listener != nil {
		_ = listener.close(cause)
	}
}

// watchResets lets stateless resets find c. The caller holds mu and c's lock.
func (e *Endpoint) watchResets(c *Conn) {
	if token, ok := c.core.ResetToken(); ok {
		e.resets[token] = c
	}
}

// forget removes a connection that has ended. The caller holds its lock.
func (e *Endpoint) forget(c *Conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.conns, c.id)
	stats := c.core.Stats()
	e.totals.addTraffic(stats)
	if !c.core.Early() {
		e.peers.end(c.path.to, stats.Lost+stats.PacketsMissed > 0, c.core.Saved())
	}
	if c.core.Err() != nil {
		e.totals.Failed++
	}
	if c.unwatched {
		c.noteLostData()
	}
	if token, _ := c.core.ResetToken(); e.resets[token] == c {
		delete(e.resets, token)
	}
	if h := e.handshakes[c.id]; h != nil {
		h.cancel(net.ErrClosed)
	}
	if c.listener != nil && c.listener == e.listener {
		c.listener.backlog.onEnded(c)
	}
	e.closeIfUnused()
}

// closeIfUnused frees the port of a private endpoint. The caller holds mu.
func (e *Endpoint) closeIfUnused() {
	if !e.private || e.listener != nil || len(e.conns) > 0 {
		return
	}
	for _, h := range e.handshakes {
		if h.conn == nil {
			return
		}
	}
	_ = e.closeSockets() // nobody is left to tell
}

// newID returns a connection ID that is not in use, for each socket in turn. The caller holds mu.
func (e *Endpoint) newID() (id packet.ConnID) {
	sockets := 1 + len(e.siblings)
	e.nextSocket = (e.nextSocket + 1) % sockets
	for {
		rand.Read(id[:])
		id = id.OnPath(0)
		if int(id[0])%sockets == e.nextSocket && e.conns[id] == nil && e.handshakes[id] == nil {
			return id
		}
	}
}
