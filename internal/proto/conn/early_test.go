package conn

import (
	"testing"
	"time"

	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// newEarly returns an end whose handshake has not finished.
func newEarly(config *Config, session handshake.Session) *Conn {
	config.Stream.Accepts.EarlyData = true
	session.Early = true
	session.Peer = config.Parameters(packet.ConnID{}, packet.ResetToken{})
	session.OwnWindow = session.Peer.Window
	return New(0, config, session, Route{MaxPacket: func() units.Bytes { return 1472 }}, 0)
}

func sealEarly(secret secure.Secret, order byte, body []byte) []byte {
	header := packet.Header{Type: packet.Early, Order: uint32(order)}
	datagram := append(header.Append(make([]byte, 0, 300)), body...)
	return secret.Key().Seal(datagram, packet.StreamHeaderSize, wire.Order(order))
}

// Anyone can derive a key from the secret that the client does not have yet.
func TestAnEarlyClientOpensNothing(t *testing.T) {
	up, _ := secure.InitialSecrets(packet.ConnID{})
	client := newEarly(testConfig("le-rack"), handshake.Session{Client: true, Seal: up, Allowance: units.GiB})
	if client.Receive(0, sealEarly(secure.Secret{}, 0, new(packet.Segment).Append(nil))).Authentic {
		t.Error("a packet under the empty secret counts as authentic")
	}
}

// FuzzEarlyServer sends what a client with a ticket can, from a forged address.
func FuzzEarlyServer(f *testing.F) {
	lie := packet.Segment{Flags: packet.HasAck | packet.Ping, Ack: packet.Ack{Cumulative: 1000, Window: units.GiB}}
	challenge := packet.Segment{Flags: packet.HasOptions, Options: packet.Control{Challenge: 1, Probe: &packet.Probe{}}.Options()}
	f.Add(uint16(5000), lie.Append(nil), challenge.Append(nil), false)
	f.Add(uint16(1199), challenge.Append(nil), lie.Append(nil), true)
	f.Fuzz(func(t *testing.T, allowance uint16, first, second []byte, closes bool) {
		up, down := secure.InitialSecrets(packet.ConnID{})
		left := units.Bytes(allowance)
		server := newEarly(testConfig("le-rack"), handshake.Session{Seal: down, Open: up, Allowance: left})
		server.First().Write(0, make([]byte, 100_000))
		var now units.Time
		batch := packet.NewBatch()
		for turn := 0; !server.Gone(); turn++ {
			if turn == 200 {
				t.Fatalf("the connection is still busy at %v", time.Duration(now))
			}
			server.Expire(now)
			batch.Reset()
			server.Send(now, server.best, batch)
			left -= units.Bytes(len(batch.Data))
			if left < 0 {
				t.Fatalf("it sent %d bytes too many", -left)
			}
			if turn < 20 {
				datagram := sealEarly(up, byte(turn), [][]byte{first, second}[turn%2])
				left += handshake.Amplification * units.Bytes(len(datagram))
				server.Receive(now, datagram)
			} else {
				now = max(now, server.Deadline())
			}
			if turn == 10 && closes {
				server.Close(now)
			}
		}
	})
}
