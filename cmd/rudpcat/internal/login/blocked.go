package login

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/internal/lookup"
	"example.com/rudp/transport"
)

const (
	// udpTimeout is how long ssh alone may work before the user is told.
	udpTimeout = 4 * time.Second
	// fewProbes is the time in which a new path gets three.
	fewProbes = 300 * time.Millisecond
	// suggestedPort is for a user who has not chosen one.
	suggestedPort = 60000
)

func overUDP(p transport.Path) bool { return p.Local.Network() != "stream" }

func udpWorks(paths []transport.Path) bool {
	return slices.ContainsFunc(paths, func(p transport.Path) bool { return overUDP(p) && p.State.Works() })
}

func onlySSHWorks(paths []transport.Path) bool { return peer.Reachable(paths) && !udpWorks(paths) }

// leaveSSH waits for a path over UDP, and then removes the one over ssh.
func leaveSSH(ctx context.Context, conn *transport.Conn, limit time.Duration) bool {
	if !peer.AwaitPathsFor(ctx, conn, limit, udpWorks) {
		return false
	}
	conn.RemovePath(0) // the peer may have done so
	return true
}

func (c *Conn) requireUDP(ctx context.Context, limit time.Duration) error {
	if err := c.findPaths(ctx, (&rejoiner{conn: c, keeping: ctx}).search); err != nil {
		return err
	}
	if c.finder != nil && leaveSSH(ctx, c.Conn, limit) {
		return nil
	}
	cause, remedy := c.whyBlocked()
	reason := "--require-udp is set"
	if len(c.client.Links.Use) > 0 {
		reason = "ssh cannot keep to --interface"
	}
	return &blockedError{fmt.Sprintf("UDP did not get through (%s), and %s; %s", cause, reason, remedy)}
}

// A blockedError is a failure to dial, and so worth a retry.
type blockedError struct{ text string }

func (e *blockedError) Error() string { return e.text }
func (e *blockedError) Unwrap() error { return &peer.DialError{Err: errors.New(e.text)} }

// awaitBlocking returns true once ssh has worked for a while, and UDP has not.
func (c *Conn) awaitBlocking(ctx context.Context) bool {
	for peer.AwaitLasting(ctx, c.Conn, udpTimeout, onlySSHWorks) {
		// An ssh that is idle seems to work through an outage.
		if peer.Answers(ctx, c.Conn, udpTimeout) && onlySSHWorks(c.Paths()) {
			return true
		}
	}
	return false
}

// neverGotThrough judges a connection that has ended before udpTimeout. UDP must have had the
// time for a few probes, and for the round trips that open a firewall.
func neverGotThrough(paths []transport.Path, rtt time.Duration) (tried bool) {
	for _, p := range slices.DeleteFunc(paths, func(p transport.Path) bool { return !overUDP(p) }) {
		if p.RTT > 0 {
			return false
		}
		tried = tried || p.Silence > fewProbes+4*rtt
	}
	return tried
}

// watchUDP tells the user, once in all, that ssh carries the data.
func (c *Conn) watchUDP(ctx context.Context) {
	outcome := "going on over ssh"
	if c.finder != nil && !c.awaitBlocking(ctx) {
		if !neverGotThrough(c.Paths(), c.Stats().MinRTT) {
			return
		}
		outcome = "the data went over ssh"
	}
	c.client.warned.Do(func() {
		if slices.ContainsFunc(c.Paths(), func(p transport.Path) bool { return overUDP(p) && p.State == transport.PathSilent }) {
			c.client.Console.Warn("UDP has stopped getting through; going on over ssh until it is back")
			return
		}
		cause, remedy := c.whyBlocked()
		c.client.Console.Warn("UDP did not get through (%s); %s, which is slower on a lossy link; %s, or skip UDP with --no-udp", cause, outcome, remedy)
	})
}

// watchLinks tells the user of a named link that UDP does not get through while another works, before it is needed.
func (c *Conn) watchLinks(ctx context.Context) {
	if !peer.AwaitPaths(ctx, c.Conn, udpWorks) {
		return
	}
	for _, l := range c.links {
		works := func(paths []transport.Path) bool {
			return slices.ContainsFunc(paths, func(p transport.Path) bool { return isOn(p, l) && p.State.Works() })
		}
		name := peer.InterfaceOf(l.Socket.LocalAddr())
		named := slices.Contains(c.client.Links.Use, name) || slices.Contains(c.client.Links.Standby, name)
		if named && !peer.AwaitPathsFor(ctx, c.Conn, udpTimeout, works) && ctx.Err() == nil && udpWorks(c.Paths()) {
			c.client.Console.Warn("UDP does not get through on %s; if that link is up, %s", name, c.portToOpen())
		}
	}
}

// whyBlocked words a failure of UDP to get through, and what to do about it.
func (c *Conn) whyBlocked() (cause, remedy string) {
	if c.reply.UDPError != "" {
		return c.reply.UDPError, "choose another --port"
	}
	if names := c.client.Links.Use; allDown(names, lookup.ReadInterfaces()) {
		return strings.Join(names, " and ") + ": down, or without an address", "connect to a network there"
	}
	if slices.ContainsFunc(c.Paths(), func(p transport.Path) bool { return overUDP(p) && p.RTT > 0 }) {
		return "small packets pass, but those of 1,200 bytes do not", "check the MTU of the path"
	}
	return "no answer from " + peer.JoinAddress(c.name, c.reply.Port), c.portToOpen()
}

// allDown is false without names, and where the system does not list its interfaces.
func allDown(names []string, running lookup.Interfaces) bool {
	for _, name := range running {
		if slices.Contains(names, name) {
			return false
		}
	}
	return len(names) > 0 && len(running) > 0
}

func (c *Conn) portToOpen() string {
	host := c.client.SSH.Login.Host
	if c.client.Ports.First == 0 {
		return fmt.Sprintf("open UDP port %d on %s and add --port %[1]d", suggestedPort, host)
	}
	return fmt.Sprintf("open UDP port %s on %s", c.client.Ports, host)
}
