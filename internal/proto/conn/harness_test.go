package conn

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const testRTT = 20 * time.Millisecond

func testConfig(algorithm string) *Config {
	factory, err := recovery.Parse(algorithm)
	if err != nil {
		panic(err)
	}
	return NewConfig(factory, congestion.Factory{})
}

// newConns returns two ends that have just finished a handshake.
func newConns(config *Config) (client, server *Conn) { return newConnsApart(config, testRTT) }

func newConnsApart(config *Config, rtt time.Duration) (client, server *Conn) {
	up, down := secure.InitialSecrets(packet.ConnID{})
	peer := config.Parameters(packet.ConnID{}, packet.ResetToken{1})
	return New(0, config, handshake.Session{Client: true, Seal: up, Open: down, Peer: peer, OwnWindow: peer.Window, RTT: rtt}, testRoute, 0),
		New(0, config, handshake.Session{Seal: down, Open: up, Peer: peer, OwnWindow: peer.Window, RTT: rtt}, testRoute, 0)
}

// A duel runs two ends in steps of half a round trip.
type duel struct {
	ends    [2]*Conn
	flights [2]*packet.Batch
	now     units.Time
	lose    func() bool
}

func newDuel(config *Config, loss float64) *duel {
	client, server := newConns(config)
	rng := rand.New(rand.NewPCG(1, 0))
	return &duel{ends: [2]*Conn{client, server}, flights: [2]*packet.Batch{packet.NewBatch(), packet.NewBatch()}, lose: func() bool { return rng.Float64() < loss }}
}

func (d *duel) step() {
	for until := d.now.Add(testRTT / 2); d.now < until; d.now = d.now.Add(2 * path.Granularity) {
		for i, end := range d.ends {
			end.Expire(d.now)
			end.Send(d.now, end.best, d.flights[i])
		}
	}
	for i, flight := range d.flights {
		data := flight.Data
		for _, size := range flight.Sizes {
			if !d.lose() {
				d.ends[1-i].Receive(d.now, data[:size])
			}
			data = data[size:]
		}
		flight.Reset()
	}
}

// stream sends data from the client, and checks what the server reads.
func (d *duel) stream(t *testing.T, data []byte) {
	t.Helper()
	client, server := d.ends[0], d.ends[1]
	got, read := make([]byte, len(data)+1), 0
	for left := data; !client.Gone() || !server.Gone(); d.step() {
		if len(left) > 0 {
			left = left[client.First().Write(d.now, left):]
			if len(left) == 0 {
				client.Close(d.now)
			}
		}
		read += server.First().Read(got[read:])
		if d.now > units.Time(time.Hour) || client.Err() != nil {
			t.Fatalf("after %v, %d of %d bytes had arrived: %v", d.now, read, len(data), client.Err())
		}
	}
	if err := client.DeliveryErr(); err != nil || !server.First().Finished() || !bytes.Equal(got[:read], data) {
		t.Fatalf("read %d of %d bytes; delivery: %v", read, len(data), err)
	}
}

// forge seals a segment as from, which need not follow the rules.
func forge(from *Conn, seg packet.Segment) []byte { return forgeBody(from, seg.Append(nil)) }

func forgeBody(from *Conn, body []byte) []byte { return forgeOn(from.best, body) }

func forgeOn(p *Path, body []byte) []byte {
	order := p.sender.Skip(0)
	header := packet.Header{Type: packet.Stream, Destination: p.peerID, Order: uint32(order)}
	datagram := slices.Grow(append(header.Append(nil), body...), packet.TagSize)
	return p.seal.Key(order).Seal(datagram, packet.StreamHeaderSize, order)
}

func ackOf(cumulative wire.Seq, blocks ...wire.Range) packet.Segment {
	return packet.Segment{Flags: packet.HasAck, Ack: packet.Ack{Cumulative: cumulative, Window: units.MiB, Echo: wire.NoOrder, Blocks: blocks}}
}

func pattern(n int) []byte {
	data := make([]byte, n)
	rand.NewChaCha8([32]byte{}).Read(data)
	return data
}
