package relay

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"example.com/rudp/internal/lookup"
	"example.com/rudp/internal/udp"
	"example.com/rudp/trace"
	"example.com/rudp/transport"
)

// maxRelayAddresses are tried, of those that the relay's name has.
const maxRelayAddresses = 8

// Settings say how to use a relay. Only Address and Code are needed.
type Settings struct {
	// Address is the relay's "host:port".
	Address string
	// Code is the secret of [transport.SharedKey]. Ends with the same one meet.
	Code string
	// Token is the secret of a relay that is closed to strangers.
	Token string
	// RelayOnly looks for no direct path, and keeps this end's addresses from the peer.
	RelayOnly bool
	// Network is "udp4" or "udp6" to keep to one version of IP. The default is "udp".
	Network string
	// Links take the place of the system's routes. Each has direct paths of its own. The
	// relay knows an end by one address, so it is reached by one link at a time.
	Links []transport.Link
	// Notify, if not nil, is given a line for the user when something holds a connection up.
	Notify func(line string)
}

// A Client dials and listens through one relay. Each connection has a socket of its own.
// Its methods may be called concurrently.
type Client struct {
	settings Settings
	key      *tls.Config
	token    tokenKey
	name     name
	network  network

	ctx     context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup
	traced  atomic.Int64 // connections so far
	notices notices
}

// A network is the system's, or a test's.
type network struct {
	open    func(transport.Link) (net.PacketConn, error)
	dialTCP func(ctx context.Context, address string) (net.Conn, error)
}

// NewClient returns a Client, which must be closed. It sends nothing, and takes as
// long as [transport.SharedKey] does.
func NewClient(settings Settings) (*Client, error) {
	key, err := transport.SharedKey(settings.Code)
	if err != nil {
		return nil, err
	}
	token, err := newToken(settings.Token)
	if err != nil {
		return nil, err
	}
	if token.reveals(key) {
		return nil, errors.New("the code must differ from the relay's token, or the relay could read everything")
	}
	return newClient(settings, key, token), nil
}

func newClient(settings Settings, key *tls.Config, token tokenKey) *Client {
	settings.Network = cmp.Or(settings.Network, "udp")
	settings.Links = slices.Clone(settings.Links)
	if len(settings.Links) == 0 {
		settings.Links = []transport.Link{{}}
	}
	c := &Client{settings: settings, key: key, token: token, name: nameOf(key), notices: notices{tell: settings.Notify}}
	c.network.open = func(link transport.Link) (net.PacketConn, error) {
		return udp.ListenOn(settings.Network, link.Interface)
	}
	c.network.dialTCP = func(ctx context.Context, address string) (net.Conn, error) {
		var dialer net.Dialer
		if name := settings.Links[0].Interface; name != "" {
			dialer.Control = udp.BindTo(name)
		}
		return dialer.DialContext(ctx, sameFamily("tcp", settings.Network), address)
	}
	c.ctx, c.stop = context.WithCancelCause(context.Background())
	return c
}

// sameFamily gives a protocol, such as "tcp", the version of IP that a UDP network has.
func sameFamily(protocol, udpNetwork string) string {
	return protocol + strings.TrimPrefix(udpNetwork, "udp")
}

// Close gives up every place at the relay, and with them the connections. A
// program must call it before it exits, or its last packets may not leave.
func (c *Client) Close() {
	c.stop(net.ErrClosed)
	c.running.Wait()
}

func (c *Client) resolve(ctx context.Context) ([]netip.AddrPort, error) {
	_, addresses, err := lookup.Resolve(ctx, c.settings.Network, c.settings.Address)
	if err != nil {
		return nil, fmt.Errorf("cannot find the relay: %w", err)
	}
	return addresses[:min(len(addresses), maxRelayAddresses)], nil
}

// numbered returns config with the client's key. As each connection has an
// endpoint to itself, it also numbers their traces.
func (c *Client) numbered(config *transport.Config) *transport.Config {
	own := *config
	own.TLS = c.key
	if config.Tracer != nil {
		number := sync.OnceValue(func() int { return int(c.traced.Add(1) - 1) })
		own.Tracer = func(event trace.Event) {
			event.Conn = number()
			config.Tracer(event)
		}
	}
	return &own
}
