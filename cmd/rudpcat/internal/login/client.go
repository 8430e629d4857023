// Package login turns an ssh log-in into a connection between two rudpcats, and keeps that
// supplied with paths. docs/reference/ssh.md describes it.
//
// The connection starts over ssh's own channel, with early data. Each end then offers it the other's UDP
// addresses, and the near end logs in again when no path is left. The transport alone tests
// the paths and chooses among them.
//
// The near end calls [Client.Connect], and the far command [Accept].
package login

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/remote"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/cmd/rudpcat/internal/usage"
	"example.com/rudp/transport"
)

const (
	// maxWait bounds either end's wait for the other, should ssh hang.
	maxWait = time.Minute
	// The far command has the connection's timeout to start in, within these bounds.
	minStartTimeout, maxStartTimeout = 10 * time.Second, 30 * time.Second
	lookupTimeout                    = 4 * time.Second

	// sshName is that of the sockets over ssh, and so the address of their paths.
	sshName = "ssh"
)

// A Client logs in to one machine, as often as needed.
type Client struct {
	SSH      remote.SSH
	Settings peer.Settings // for both ends
	UDP      remote.UDPMode
	// UDPHost, if set, is the only host that UDP goes to.
	UDPHost string
	Ports   remote.Ports
	// Links, if it names any to use, takes the place of the system's routes. As ssh
	// follows those routes, UDP is then required.
	Links peer.Links
	// Direct lets UDP go straight to a host that ssh reaches through a proxy.
	Direct bool
	// Marks lets a later log-in end the far command, if this process ends without [Conn.Unmark].
	Marks bool
	// Console is told why ssh carries the data, if it does.
	Console report.Console
	// Prompt is called when a later log-in needs the terminal for a question. It must
	// keep all else off the terminal while it calls logIn, or else not call it.
	Prompt func(logIn func())

	warned *sync.Once
}

// PromptOfProxy is Prompt for a ProxyCommand. It allows no prompt on a terminal: the ssh
// above reads that too, and would send a part of the password on to its far shell.
func PromptOfProxy(logIn func()) {
	name := "/dev/tty"
	if runtime.GOOS == "windows" {
		name = "CONIN$"
	}
	if terminal, err := os.Open(name); err == nil {
		terminal.Close()
	} else {
		logIn()
	}
}

// Connect logs in and starts the far command. It fills in the common part of req.
//
// It does not wait for the far command's reply. A refusal ends the connection, and [Explain] gives its words.
func (c *Client) Connect(ctx context.Context, req remote.Message, cfg *transport.Config) (*Conn, error) {
	conn, err := c.newConn(ctx)
	if err != nil {
		return nil, err
	}
	*req.Common() = conn.request()
	if err := conn.start(ctx, req, cfg); err != nil {
		closeLinks(conn.links)
		return nil, err
	}
	if c.Marks {
		conn.mark = c.SSH.Mark(ctx, sessionID(conn.key))
	}

	keeping, stop := context.WithCancel(context.Background())
	conn.stop = stop
	go func() {
		<-conn.Done()
		stop()
	}()
	if mode := c.UDP; mode != remote.UDPRequired {
		conn.running.Go(func() { conn.keep(keeping, mode) })
		return conn, nil
	}
	defer context.AfterFunc(ctx, stop)()
	if err := conn.requireUDP(keeping, cfg.HandshakeTimeout); err != nil {
		conn.giveUp(err)
		conn.Release()
		return nil, peer.FirstCause(ctx, Explain(err))
	}
	return conn, nil
}

func (c *Client) newConn(ctx context.Context) (*Conn, error) {
	if err := c.prepare(ctx); err != nil {
		return nil, err
	}
	name := cmp.Or(strings.Trim(c.UDPHost, "[]"), c.SSH.HostName(ctx))
	links, err := c.openLinks(ctx, name)
	if err != nil {
		return nil, err
	}
	conn := &Conn{client: c, key: make([]byte, keySize), name: name, links: links, abandoned: c.SSH.Abandoned(ctx)}
	rand.Read(conn.key)
	conn.firstLookUp = sync.OnceValues(func() ([]netip.Addr, error) { return conn.lookUp(context.Background()) })
	return conn, nil
}

// prepare completes the client before its first connection. Nothing may change it later, for connections read it.
func (c *Client) prepare(ctx context.Context) error {
	if c.warned != nil {
		return nil
	}
	if err := c.chooseMode(ctx); err != nil {
		return err
	}
	c.warned = new(sync.Once)
	c.SSH.StartTimeout = min(max(c.Settings.Timeout, minStartTimeout), maxStartTimeout)
	c.SSH.SilenceTimeout = max(c.Settings.IdleTimeout(), minStartTimeout) // no less, for this ssh may be the only path
	return nil
}

// RequiresUDP reports whether ssh must carry no data.
func (c *Client) RequiresUDP() bool { return c.UDP == remote.UDPRequired || len(c.Links.Use) > 0 }

// chooseMode keeps UDP from going round ssh's proxy unasked, as that would show this
// machine's address to the host and to the network in between.
func (c *Client) chooseMode(ctx context.Context) error {
	proxy := c.SSH.Proxy(ctx)
	behindProxy := proxy != "" && c.UDP == remote.UDPAuto && !c.Direct && c.UDPHost == ""
	switch {
	case behindProxy && len(c.Links.Use) > 0:
		return usage.Errorf("--interface needs UDP, which would go round ssh's %s; --direct-udp allows that", proxy)
	case behindProxy:
		c.UDP = remote.UDPOff
		c.Console.Info("staying on ssh, as UDP would go round its %s; --direct-udp allows that", proxy)
	case c.RequiresUDP():
		c.UDP = remote.UDPRequired
	}
	return nil
}

// openLinks returns the sockets for UDP to a host.
func (c *Client) openLinks(ctx context.Context, host string) (links []link, err error) {
	if c.UDP == remote.UDPOff {
		return nil, nil
	}
	for _, l := range c.Links.Towards(ctx, c.SSH.Family, host) {
		socket, err := c.listenOn(ctx, l.Interface)
		if err != nil {
			closeLinks(links)
			return nil, fmt.Errorf("cannot open a UDP port: %s; --no-udp does without", peer.Describe(err))
		}
		links = append(links, link{socket, l.Role})
	}
	return links, nil
}

// listenOn opens a socket on an interface. With no name it leaves as ssh does, and so obeys BindAddress and BindInterface.
func (c *Client) listenOn(ctx context.Context, name string) (net.PacketConn, error) {
	if name != "" {
		return transport.InterfaceSocket(name)
	}
	address, device := c.SSH.Binding(ctx)
	if address == "" && device != "" {
		return transport.InterfaceSocket(device)
	}
	return c.SSH.Family.ListenUDP(peer.JoinAddress(address, 0))
}
