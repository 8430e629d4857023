package login

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/internal/lookup"
	"example.com/rudp/transport"
)

const (
	// silence, and four round trips, is how long no path may work before a new log-in is tried.
	silence = 3 * time.Second
	// lastWords is ample for what a far command has sent before its exit to arrive.
	lastWords = time.Second
	// A refusal may pass: a captive portal may have answered in the host's name, or the agent been
	// locked. But five refusals in ten minutes would get the user banned.
	firstRefusalPause, maxRefusalPause = 20 * time.Second, time.Hour
	// maxMisses is how many log-ins may reach other machines of the same name.
	maxMisses = 8
)

var errFarEnded = errors.New("rudpcat on the other machine has ended")

// A rejoiner finds a connection a new ssh whenever it has no path left. A firewall or NAT at
// the far end is open only to the old address, so nothing else could tell it of a new one.
type rejoiner struct {
	conn *Conn
	// keeping lasts as long as the connection, and so beyond one outage.
	keeping      context.Context
	misses       int
	refusalPause time.Duration
}

// search is that of a [transport.Finder]. The user has been told of the outage, so a failure goes unsaid.
func (r *rejoiner) search(outage context.Context, attempt int) {
	c := r.conn
	go c.lookUpAgain(outage, attempt)
	if attempt == 0 {
		r.misses, r.refusalPause = 0, firstRefusalPause
		if c.comesBack(outage, silence) {
			return
		}
	}
	switch err := r.rejoin(outage, attempt); {
	case outage.Err() != nil:
	case err == nil && c.client.RequiresUDP(): // ssh may work by another link for as long as UDP's is down
		c.awaitNewAddress(outage, r.nextPause())
	case err == nil:
		peer.Pause(outage, silence+4*c.Stats().RTT) // for the new path to answer
	case err == errFarEnded && !c.comesBack(r.keeping, lastWords) && r.keeping.Err() == nil:
		c.giveUp(err)
		<-outage.Done()
	case remote.Permanent(err):
		c.doWithout(outage, err, r.nextPause())
	}
}

func (r *rejoiner) nextPause() time.Duration {
	pause := r.refusalPause
	r.refusalPause = min(6*pause, maxRefusalPause)
	return pause
}

func (c *Conn) awaitNewAddress(ctx context.Context, limit time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	before := c.ownIPs()
	for peer.Pause(ctx, routeGap) {
		if slices.ContainsFunc(c.ownIPs(), func(ip netip.Addr) bool { return !slices.Contains(before, ip) }) {
			return
		}
	}
}

// ownIPs returns those of the addresses that the connection announces.
func (c *Conn) ownIPs() (ips []netip.Addr) {
	if c.finder == nil || c.finder.onlySeen || c.finder.seen.Load() == nil {
		return nil
	}
	routes := lookup.ReadInterfaces()
	for _, a := range c.finder.ownAddresses(routes, interfaceFilter(*c.finder.seen.Load(), routes.Towards)) {
		ips = append(ips, a.Addr())
	}
	return ips
}

// rejoin logs in until it fails, or reaches the machine of the first log-in.
func (r *rejoiner) rejoin(outage context.Context, attempt int) error {
	c := r.conn
	c.loggingIn.Lock()
	defer c.loggingIn.Unlock()
	if err := r.keeping.Err(); err != nil { // nobody would wait for this log-in
		return err
	}
	outage, cancel := context.WithCancel(outage)
	defer cancel()
	defer context.AfterFunc(r.keeping, cancel)()
	for {
		session, err := c.logIn(r.keeping, outage, c.withConnectTimeout(outage, c.sshAfter(outage, r.misses), attempt))
		if err != nil {
			return err
		}
		if !session.Reply.Gone {
			c.adopt(session)
			return nil
		}
		session.Stop()
		r.misses++
		if session.Reply.Machine == c.reply.Machine || r.misses >= maxMisses {
			return errFarEnded
		}
	}
}

// followRoutes logs in again when only an ssh that the routes have left still works. That moves the data
// off the old link, and opens the far firewall to the new address. It tries once for each move, and asks the user nothing.
func (c *Conn) followRoutes(ctx context.Context) {
	for peer.AwaitLasting(ctx, c.Conn, silence, onlyStandbySSHWorks) {
		(&rejoiner{conn: c, keeping: ctx}).rejoin(ctx, 0) // the old ssh goes on after a failure
		peer.AwaitPaths(ctx, c.Conn, func(paths []transport.Path) bool { return peer.Reachable(paths) && !onlyStandbySSHWorks(paths) })
	}
}

func onlyStandbySSHWorks(paths []transport.Path) bool {
	return onlySSHWorks(paths) && !slices.ContainsFunc(paths, func(p transport.Path) bool {
		return p.State.Works() && p.Role != transport.PathStandby
	})
}

// watchFarCommand spares the user a log-in, and a wait, that could find nothing.
// The ping is for a wrapper, whose status may only mean that its ssh was killed.
func (c *Conn) watchFarCommand(ctx context.Context, first *remote.Session) {
	if first.FarExits(ctx) && !peer.Answers(ctx, c.Conn, lastWords) && ctx.Err() == nil {
		c.giveUp(errFarEnded)
	}
}

func anySilent(paths []transport.Path) bool {
	return slices.ContainsFunc(paths, func(p transport.Path) bool { return p.State == transport.PathSilent })
}

// comesBack waits for a path to work again, if there is any that could.
func (c *Conn) comesBack(ctx context.Context, limit time.Duration) bool {
	if paths := c.Paths(); !anySilent(paths) {
		return peer.Reachable(paths)
	}
	return peer.AwaitPathsFor(ctx, c.Conn, limit+4*c.Stats().RTT, peer.Reachable)
}

// doWithout waits a while for a path to come back by itself, if there is any that could.
func (c *Conn) doWithout(outage context.Context, refusal error, pause time.Duration) {
	switch {
	case anySilent(c.Paths()):
		c.client.Console.Warn("%v; trying again in %v", refusal, pause)
	case !peer.Reachable(c.Paths()):
		c.giveUp(refusal)
	}
	peer.Pause(outage, pause)
}

// sshAfter returns the ssh for the next log-in. Once the name has led to another machine,
// it goes to each of the name's addresses in turn, the first log-in's first.
func (c *Conn) sshAfter(ctx context.Context, misses int) remote.SSH {
	ssh := c.client.SSH.With("ControlPath=none") // a shared connection is as dead as the one that it carried
	ssh.OnStderr = nil                           // an outage would repeat one complaint for an hour
	ssh.LoginTimeout = remote.MaxPromptTime
	ssh.SilenceTimeout = 0 // the connection itself watches this one
	if misses == 0 || ssh.Proxy(ctx) != "" {
		return ssh
	}
	ips, err := ssh.Family.Lookup(ctx, ssh.HostName(ctx))
	if err != nil || len(ips) < 2 { // a load balancer may choose otherwise next time
		return ssh
	}
	slices.SortFunc(ips, netip.Addr.Compare)
	first := max(slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.String() == c.reply.Machine.Address }), 0)
	return ssh.At(ctx, ips[(first+misses-1)%len(ips)])
}

// withConnectTimeout makes most log-ins give a silent host up soon, since TCP's own retries grow too
// far apart to notice the link's return. Some keep the usual time, for a host or a proxy that is slow.
func (c *Conn) withConnectTimeout(ctx context.Context, ssh remote.SSH, attempt int) remote.SSH {
	const usualEvery = 8
	if attempt%usualEvery == usualEvery-1 || ssh.Proxy(ctx) != "" {
		return ssh
	}
	return ssh.With(fmt.Sprintf("ConnectTimeout=%d", 2+4*c.Stats().RTT/time.Second))
}

// logIn asks the user nothing unless it must, as an answer may cost a one-time code. Once
// it does ask, it goes on though it is no longer needed, or the rest of a password would
// be typed into whatever else reads the terminal.
func (c *Conn) logIn(ctx, outage context.Context, ssh remote.SSH) (*remote.Session, error) {
	request := &remote.Request{Key: c.key, Rejoin: true, UDP: c.client.UDP}
	if c.client.RequiresUDP() {
		request.Addresses = c.ownIPs()
	}
	unattended := ssh.With("BatchMode=yes")
	session, err := unattended.Start(outage, request)
	if remote.Refused(err) && c.client.Prompt != nil && !c.comesBack(ctx, lastWords) && ctx.Err() == nil {
		c.client.Prompt(func() { session, err = ssh.Start(ctx, request) })
	}
	return session, err
}

// adopt makes a new ssh the connection's, in the place of the last, unless it may carry no data.
func (c *Conn) adopt(session *remote.Session) {
	if c.client.RequiresUDP() {
		session.Stop()
		return
	}
	next := newCarrier(session)
	old := c.ssh.Swap(next)
	_, err := c.AddPath(transport.PathConfig{Socket: next.socket, Role: transport.PathFallback})
	old.session.Stop()
	old.socket.Close()
	if err != nil {
		c.giveUp(fmt.Errorf("cannot use the new log-in: %w", err))
	}
}
