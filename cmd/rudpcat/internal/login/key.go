package login

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"net"

	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

const (
	keySize = 32
	// EarlyBytes is about what a new connection carries before it hears from the far end.
	EarlyBytes = 14 * units.KiB
)

// withKey returns a copy of cfg for a handshake over ssh, which may wait for the far command's work.
//
// It allows early data. Nobody can replay that: it travels inside ssh, and the key is good for one connection.
func withKey(cfg *transport.Config, key []byte) (*transport.Config, error) {
	if len(key) != keySize {
		return nil, errors.New("the request has no key")
	}
	config, err := secure.RandomKeyConfig(key)
	if err != nil {
		return nil, err
	}
	ticketKey, err := hkdf.Expand(sha256.New, key, "rudpcat tickets", keySize)
	if err != nil {
		return nil, err
	}
	config.SetSessionTicketKeys([][keySize]byte{[keySize]byte(ticketKey)})
	config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	keyed := *cfg
	keyed.TLS = config
	keyed.EarlyData = true
	keyed.HandshakeTimeout = maxWait
	return &keyed, nil
}

// issueTicket puts a ticket that the far end will accept into the cache of a configuration from
// withKey, so that the connection's first data costs no round trip.
//
// TLS allows that with any key that both ends hold (RFC 8446 §2.2), but crypto/tls takes such a key
// only as a ticket. So the near end connects to itself in memory, with the far end's ticket key.
// Without a ticket, or if the far end refuses it, the handshake takes one round trip.
func issueTicket(ctx context.Context, cfg *transport.Config) error {
	cfg = &transport.Config{TLS: cfg.TLS, EarlyData: true, MaxStreams: cfg.MaxStreams, Datagrams: cfg.Datagrams}
	nearEnd, farEnd := net.Pipe()
	far, err := transport.NewEndpoint(transport.StreamSocket(farEnd, sshName), cfg)
	if err != nil {
		return err
	}
	defer far.Close()
	listener, err := far.Listen()
	if err != nil {
		return err
	}
	socket := transport.StreamSocket(nearEnd, sshName)
	near, err := transport.NewEndpoint(socket, cfg)
	if err != nil {
		return err
	}
	defer near.Close()
	conn, err := near.Dial(ctx, socket.LocalAddr())
	if err != nil {
		return err
	}
	defer listener.Close()
	_, err = conn.Ping(ctx) // the ticket comes ahead of the answer
	return err
}
