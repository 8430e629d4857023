package transport

import (
	"context"
	"errors"
	"fmt"

	"example.com/rudp/internal/proto/packet"
)

// MaxDatagramSize is the largest datagram, which holds any UDP payload. One that
// does not fit in a packet travels in several, and is lost if any of them is. Up to
// 1,100 bytes always fit.
const MaxDatagramSize = packet.MaxDatagram

// ErrNoDatagrams fails SendDatagram towards a peer that accepts no datagrams, and
// ReceiveDatagram on a connection where none can come.
var ErrNoDatagrams = errors.New("no datagrams: the end that receives them must set Config.Datagrams")

// SendDatagram sends a copy of p, which arrives whole or not at all, at most once,
// and perhaps out of order. Datagrams obey the same congestion control as streams,
// so it waits while 32 KiB of them are queued. One that has been queued for
// [Config.DatagramLifetime] is dropped. While the path loses packets, parities
// follow a small datagram, from which the peer rebuilds most of those that are lost.
func (c *Conn) SendDatagram(ctx context.Context, p []byte) error {
	return c.sendDatagram(ctx, p, false)
}

// SendDatagramOnce is like SendDatagram, but spends no parity on the datagram.
func (c *Conn) SendDatagramOnce(ctx context.Context, p []byte) error {
	return c.sendDatagram(ctx, p, true)
}

func (c *Conn) sendDatagram(ctx context.Context, p []byte, once bool) error {
	if len(p) > MaxDatagramSize {
		return fmt.Errorf("a datagram has at most %d bytes, not %d", MaxDatagramSize, len(p))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	mux := c.core.Mux()
	if mux == nil || !mux.PeerAccepts().Datagrams {
		return ErrNoDatagrams
	}
	ready := func() bool { return mux.DatagramRoom() && c.connWriteErr() == nil }
	if err := c.await(ctx, &c.waits.send, ready, c.connWriteErr); err != nil {
		return err
	}
	if !mux.PeerAccepts().Datagrams { // the handshake has finished meanwhile
		return ErrNoDatagrams
	}
	now := c.now()
	c.core.SendDatagram(now, p, once)
	c.flushWritten(now, len(p))
	return nil
}

// ReceiveDatagram waits for the next datagram, which the caller may keep. Of those
// that are not read in time, the newest 1 MiB are kept, or less if
// [Config.MemoryBudget] is running out.
func (c *Conn) ReceiveDatagram(ctx context.Context) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	mux := c.core.Mux()
	if mux == nil || !c.endpoint.config.Datagrams {
		return nil, ErrNoDatagrams
	}
	if err := c.await(ctx, &c.waits.receive, mux.HasDatagram, c.connReadErr); err != nil {
		return nil, err
	}
	return mux.NextDatagram(), nil
}
