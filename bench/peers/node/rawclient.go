package main

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"slices"
	"time"

	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const rawSegment = 1472 - packet.Overhead

// A rawClient speaks rudp with no recovery and no congestion control, so that
// its packets can be made ahead of time. It needs a path that loses nothing.
type rawClient struct {
	socket     *udp.Socket
	path       udp.Path
	peer       packet.ConnID
	seal, open *secure.Key
	seq        wire.Seq
	order      wire.Order
	batch      *packet.Batch
}

func dialRaw(to *net.UDPAddr) (*rawClient, error) {
	tlsConfig, err := selfSigned()
	if err != nil {
		return nil, err
	}
	c := &rawClient{batch: packet.NewBatch()}
	c.socket, err = udp.Listen("127.0.0.1:0", udp.Options{})
	if err != nil {
		return nil, err
	}
	c.path, err = c.socket.PathTo(to)
	if err != nil {
		return nil, err
	}
	own, firstID := packet.Parameters{MaxPacket: packet.MaxSize, Acks: packet.AckPolicy{Blocks: 4}}, packet.ConnID{}
	rand.Read(own.ID[:])
	rand.Read(firstID[:])
	machine, began := handshake.Dial(context.Background(), secure.ClientConfig(tlsConfig), own, firstID), time.Now()
	defer machine.Close()
	for err == nil {
		now := units.Time(time.Since(began))
		machine.Send(now, c.batch)
		err = errors.Join(c.send(), machine.Err())
		if session, done := machine.Session(); done {
			c.peer = session.Peer.ID
			c.seal = session.Seal.Key()
			c.open = session.Open.Key()
			break
		} else if err == nil {
			err = c.receive(func(datagram []byte) { machine.Receive(now, datagram) })
		}
	}
	return c, err
}

func (c *rawClient) send() error {
	_, err := c.socket.Write(c.path, c.batch.Data, c.batch.Sizes)
	c.batch.Reset()
	return err
}

func (c *rawClient) receive(each func(datagram []byte)) error {
	messages, err := c.socket.Read()
	for _, m := range messages {
		for datagram := range slices.Chunk(m.Data, m.Stride) {
			each(datagram)
		}
	}
	return err
}

func (c *rawClient) add(flags packet.Flags, data []byte) {
	header, segment := packet.Header{Type: packet.Stream, Destination: c.peer, Order: uint32(c.order)}, packet.Segment{Flags: flags, Seq: c.seq, Data: data}
	c.batch.Commit(c.seal.Seal(segment.Append(header.Append(c.batch.Spare())), packet.StreamHeaderSize, c.order))
	c.seq, c.order = c.seq+wire.Seq(len(data)), c.order+1
}

// prepare seals one round of at most size bytes, and returns how many.
func (c *rawClient) prepare(size int) int {
	data, segments := make([]byte, rawSegment), size/rawSegment
	for i := range segments {
		if i == segments-1 {
			data[len(data)-1] = endOfRound
		}
		c.add(0, data)
	}
	return segments * rawSegment
}

// awaitRoom returns the listener's window, once it has acknowledged everything.
func (c *rawClient) awaitRoom() (room int, err error) {
	for room < rawSegment && err == nil {
		ping, answered := c.order, false
		c.add(packet.Ping, nil)
		for err = c.send(); !answered && err == nil; {
			err = c.receive(func(datagram []byte) {
				if ack, ok := c.parseAck(datagram); ok && ack.Echo == ping && ack.Cumulative == c.seq {
					room, answered = int(ack.Window), true
				}
			})
		}
	}
	return room, err
}

func (c *rawClient) parseAck(datagram []byte) (ack packet.Ack, ok bool) {
	order, isStream := wire.PeekOrder(datagram)
	if !isStream {
		return ack, false
	}
	body, ok := c.open.Open(datagram, packet.StreamHeaderSize, wire.Order(order))
	var segment packet.Segment
	ok = ok && segment.Parse(body, packet.Anchors{Sent: c.seq, Order: c.order}) == nil
	return segment.Ack, ok && segment.Flags&packet.HasAck != 0
}
