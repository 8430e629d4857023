package conn

import (
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const smallWindow = 4000

func withSmallWindow(config *Config) { config.Stream.ReceiveWindow = smallWindow }

func (d *dialogue) wantReceived(c *Conn, want units.Bytes) {
	d.t.Helper()
	if got := c.Stats().Streams.Received; got != want || c.Err() != nil {
		d.t.Fatalf("%d bytes have arrived, want %d; error: %v", got, want, c.Err())
	}
}

// RFC 9293 §3.8.6.1.
func TestASenderStopsAtTheWindowAndPingsUntilItOpens(t *testing.T) {
	d := newDialogue(t, withSmallWindow)
	d.write(d.client, 2*smallWindow)
	d.client.First().CloseWrite()
	d.talk(time.Minute)
	d.wantReceived(d.server, smallWindow)

	// The reader makes room and says so, but that is lost.
	d.server.First().Read(make([]byte, smallWindow))
	if !d.server.AfterRead() {
		t.Fatal("an open window is not worth an update")
	}
	d.want(d.send(d.server), 1, packet.HasAck)
	d.talk(2 * time.Second)
	d.wantReceived(d.server, 2*smallWindow)
}

// RFC 9293 §3.8.6.2.
func TestNeitherEndDealsInSlivers(t *testing.T) {
	d := newDialogue(t, withSmallWindow)
	d.write(d.client, 2*smallWindow)

	// The rest of the window is short of a segment, so it waits for the others' ACK.
	full := int(smallWindow / d.client.best.sender.MSS())
	d.deliver(d.server, d.want(d.alone(d.client, d.now.Add(testRTT)), full, 0)...)
	d.talk(time.Second)
	d.wantReceived(d.server, smallWindow)

	d.server.First().Read(make([]byte, 100))
	if d.server.AfterRead() {
		t.Error("100 bytes are worth an update")
	}
}

func TestAFINNeedsNoWindow(t *testing.T) {
	d := newDialogue(t, withSmallWindow)
	d.write(d.client, smallWindow)
	d.talk(time.Second)
	d.finish(d.client, 0)
	if !d.server.First().Finished() {
		t.Error("the stream has not ended")
	}
}

func TestTheNewestWindowHolds(t *testing.T) {
	d := newDialogue(t, withSmallWindow)
	open := forge(d.server, ackOf(0))
	shut := forge(d.server, packet.Segment{Flags: packet.HasAck | packet.HasOptions, Ack: packet.Ack{Echo: wire.NoOrder}, Options: packet.Control{Shrink: true}.Options()})
	d.client.Receive(d.now, shut)
	d.client.Receive(d.now, open)
	d.write(d.client, 1000)
	if sent := d.send(d.client); len(sent) > 0 && len(sent[0].Data) > 0 {
		t.Error("an overtaken ACK has opened the window")
	}
}
