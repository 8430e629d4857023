package login

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/transport"
)

// A Conn is the connection to one run of the far command. Once it has ended, or been
// aborted, call Release or Abandon.
type Conn struct {
	*transport.Conn

	client      *Client
	key         []byte
	endpoint    *transport.Endpoint
	links       []link
	firstLookUp func() ([]netip.Addr, error) // runs while ssh logs in
	name        string                       // of the far machine
	ssh         atomic.Pointer[carrier]
	loggingIn   sync.Mutex // held for each later log-in
	lost        atomic.Pointer[error]
	mark        *remote.Mark
	abandoned   []*remote.Mark // that the request names

	// These are set when the handshake has finished.
	reply  remote.Reply
	finder *finder // nil without UDP

	stop    context.CancelFunc
	running sync.WaitGroup
}

// A carrier is one run of ssh.
type carrier struct {
	session *remote.Session
	socket  net.PacketConn
}

func newCarrier(session *remote.Session) *carrier {
	return &carrier{session, transport.StreamSocket(session, sshName)}
}

func (c *Conn) request() remote.Request {
	client := c.client
	r := remote.Request{
		Key: c.key, Settings: client.Settings,
		UDP: client.UDP, Family: client.SSH.Family, FirstPort: client.Ports.First, LastPort: client.Ports.Last,
	}
	if len(c.links) > 0 {
		r.Port = portOf(c.links[0])
	}
	for _, mark := range c.abandoned {
		r.Abandoned = append(r.Abandoned, mark.Session)
	}
	return r
}

// start runs the far command. The connection's first flight follows the request at once.
func (c *Conn) start(ctx context.Context, req remote.Message, cfg *transport.Config) error {
	cfg, err := withKey(cfg, c.key)
	if err != nil {
		return err
	}
	if len(c.links) > 0 {
		go c.firstLookUp()
	}
	var ticket sync.WaitGroup
	ticket.Go(func() { issueTicket(ctx, cfg) })
	session, err := c.client.SSH.Send(ctx, req)
	ticket.Wait()
	if err != nil {
		return err
	}
	ssh := newCarrier(session)
	c.ssh.Store(ssh)
	c.endpoint, err = transport.NewEndpoint(ssh.socket, cfg)
	if err != nil {
		session.Stop()
		return err
	}
	c.Conn, err = c.endpoint.Dial(ctx, ssh.socket.LocalAddr())
	if err != nil {
		session.Stop()
		c.endpoint.Close()
		return peer.FirstCause(ctx, Explain(&peer.DialError{Address: c.client.SSH.Login.Host, Err: err}))
	}
	return nil
}

// keep supplies the connection with paths until it ends.
func (c *Conn) keep(ctx context.Context, mode remote.UDPMode) {
	first := c.ssh.Load().session
	if c.findPaths(ctx, (&rejoiner{conn: c, keeping: ctx}).search) != nil {
		return
	}
	if mode == remote.UDPAuto {
		c.running.Go(func() { c.watchUDP(ctx) })
	}
	if c.finder != nil && len(c.client.Links.Standby) == 0 { // else the routes may have moved to a standby
		c.running.Go(func() { c.followRoutes(ctx) })
	}
	c.watchFarCommand(ctx, first)
}

// findPaths waits for the handshake, which follows the reply, and starts the search for a way over UDP.
func (c *Conn) findPaths(ctx context.Context, search func(context.Context, int)) error {
	if err := c.WaitHandshake(ctx); err != nil {
		closeLinks(c.links)
		return err
	}
	c.reply = c.ssh.Load().session.Reply
	for _, mark := range c.abandoned {
		mark.Remove()
	}
	if len(c.links) == 0 || c.reply.Port == 0 {
		closeLinks(c.links)
		c.FindPaths(transport.Finder{Search: search})
		return nil
	}
	c.finder = newFinder(c.Conn, c.links, c.client.SSH.Family)
	c.finder.near = true
	if c.client.Links.Count() > 0 && peer.InterfaceOf(c.links[0].Socket.LocalAddr()) != "" {
		c.SetPathRole(0, transport.PathStandby) // ssh follows the routes, which may lead by a standby
	}
	c.finder.onlySeen = c.client.UDPHost != ""
	c.finder.search = search
	if len(c.links) > 1 {
		c.running.Go(func() { c.watchLinks(ctx) })
	}
	go func() {
		ips, _ := c.firstLookUp() // behind a jump host the name may be unknown here
		c.finder.see(ips, c.reply.Port)
		c.finder.watchRoutes(ctx)
	}()
	return nil
}

// A silentSSHError replaces the transport's words, which blame UDP.
type silentSSHError struct{ cause error }

func (e silentSSHError) Unwrap() error { return e.cause }
func (e silentSSHError) Error() string {
	return "ssh fell silent just after the log-in; the work there may have begun"
}

// Explain returns why the far command has not started its work, if that is the cause of a connection's error.
func Explain(err error) error {
	if refusal, ok := errors.AsType[*remote.ReplyError](err); ok {
		return refusal.Err
	}
	if errors.Is(err, transport.ErrHandshakeTimeout) {
		return silentSSHError{err}
	}
	return err
}

func (c *Conn) lookUp(ctx context.Context) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	return c.client.SSH.Family.Lookup(ctx, c.name)
}

// lookUpAgain finds the name's addresses on a new network, which may have another family.
func (c *Conn) lookUpAgain(ctx context.Context, _ int) {
	if c.finder == nil {
		return
	}
	if ips, err := c.lookUp(ctx); err == nil {
		c.finder.see(ips, c.reply.Port)
	}
}

// giveUp ends a connection that cannot be given another path.
func (c *Conn) giveUp(cause error) {
	c.lost.CompareAndSwap(nil, &cause)
	c.Abort(peer.ResetBroken, cause.Error())
}

// Lost returns why this package has aborted the connection, if it has.
func (c *Conn) Lost() error {
	if cause := c.lost.Load(); cause != nil {
		return *cause
	}
	return nil
}

// stopKeeping also waits for any log-in, which may hold the terminal.
func (c *Conn) stopKeeping() {
	c.stop()
	c.running.Wait()
	c.loggingIn.Lock()
	defer c.loggingIn.Unlock()
}

// Release waits briefly for the connection's last words to pass and for ssh to end, and then stops it.
func (c *Conn) Release() {
	c.stopKeeping()
	c.endpoint.Close()
	c.ssh.Load().session.Leave(time.Second)
}

// Unmark is for a far command that is known to be ending.
func (c *Conn) Unmark() { c.mark.Remove() }

// Abandon is Release in a program that is about to exit. It leaves ssh to deliver the last
// packets and end by itself, which takes a round trip, or the rest of an outage.
func (c *Conn) Abandon() {
	c.stopKeeping()
	c.ssh.Load().socket.Close()
	go c.endpoint.Close()
}
