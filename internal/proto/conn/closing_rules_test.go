package conn

import (
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
)

// finish sends n bytes and a FIN, and has them acknowledged at once.
func (d *dialogue) finish(from *Conn, n int) {
	d.t.Helper()
	d.write(from, n)
	from.First().CloseWrite()
	d.want(d.pass(from), 1, packet.FIN)
	d.want(d.pass(d.peerOf(from)), 1, packet.HasAck)
}

// completeClient ends both streams, but the client's last ACK has yet to leave.
func (d *dialogue) completeClient() {
	d.t.Helper()
	d.finish(d.client, 100)
	d.server.First().CloseWrite()
	d.pass(d.server)
}

func TestAnOrderlyClose(t *testing.T) {
	d := newDialogue(t)
	d.completeClient()

	// The client is complete, and stays until it knows that its ACK has arrived.
	d.want(d.pass(d.client), 1, packet.HasAck|packet.Settled)
	if d.client.Gone() {
		t.Fatal("the client left before the server had settled")
	}
	// Nothing acknowledges an end's last word, so it says that three times.
	for _, end := range []*Conn{d.server, d.client} {
		d.want(d.pass(end), 3, packet.HasAck|packet.Settled)
		d.wantGone(end, d.now, nil)
		if end.DeliveryErr() != nil {
			t.Error(end.DeliveryErr())
		}
	}
}

func TestAHalfClosedConnectionStaysOpen(t *testing.T) {
	d := newDialogue(t)
	d.finish(d.client, 100)
	d.talk(time.Minute)
	d.write(d.server, 5)
	d.talk(time.Second)
	if d.client.First().Readable() != 5 || d.client.Gone() || d.server.Gone() {
		t.Errorf("%d bytes arrived; gone: %v, %v", d.client.First().Readable(), d.client.Gone(), d.server.Gone())
	}
}

func TestWhenFINsCrossEachEndSaysAtOnceThatItIsSettled(t *testing.T) {
	d := newDialogue(t)
	d.client.First().CloseWrite()
	d.server.First().CloseWrite()
	for _, flags := range []packet.Flags{packet.FIN, packet.HasAck} {
		up, down := d.want(d.send(d.client), 1, flags), d.want(d.send(d.server), 1, flags)
		d.deliver(d.server, up...)
		d.deliver(d.client, down...)
	}
	d.want(d.send(d.client), 1, packet.Settled)
}

func TestACompleteEndPingsAndThenLeavesInPeace(t *testing.T) {
	for _, c := range []struct {
		why          string
		oneWay, idle time.Duration
		stay         func(roundTime time.Duration) time.Duration
	}{
		{"three seconds at least", testRTT / 2, time.Minute, func(time.Duration) time.Duration { return 3 * time.Second }},
		{"eight timeouts on a long path", time.Second, time.Hour, func(r time.Duration) time.Duration { return 8 * r }},
		{"never past the idle timeout", testRTT / 2, 2 * time.Second, func(time.Duration) time.Duration { return 2 * time.Second }},
	} {
		t.Run(c.why, func(t *testing.T) {
			d := newDialogue(t, func(config *Config) { config.IdleTimeout = c.idle })
			d.oneWay = c.oneWay
			d.completeClient()
			d.send(d.client)

			// A sign of life starts the wait again.
			d.alone(d.client, d.now.Add(time.Second))
			d.client.Receive(d.now, forge(d.server, packet.Segment{}))
			end := d.now.Add(c.stay(d.client.best.sender.RoundTime()))
			pings := d.alone(d.client, seconds(3600))
			d.want(pings, max(len(pings), 2), packet.Ping|packet.HasAck|packet.Settled)
			d.wantGone(d.client, end, nil)
		})
	}
}

func TestCloseEndsBothDirections(t *testing.T) {
	d := newDialogue(t)
	d.write(d.client, 100)
	d.pass(d.client)
	d.server.Close(d.now)
	if unread := d.server.First().Readable(); unread > 0 {
		t.Errorf("%d bytes are still held", unread)
	}
	d.want(d.pass(d.server), 1, packet.FIN|packet.NoMore)

	// The client may write no more, but all that it wrote had arrived.
	if d.client.WriteErr() != ErrPeerClosed || d.client.DeliveryErr() != nil {
		t.Errorf("WriteErr = %v, DeliveryErr = %v", d.client.WriteErr(), d.client.DeliveryErr())
	}
	// It need not send a FIN, nor the server wait for one.
	d.want(d.pass(d.client), 1, packet.Settled)
	d.send(d.server)
	d.wantGone(d.server, d.now, nil)
}

func TestDataThatMeetsAClosedReaderIsNotDelivered(t *testing.T) {
	d := newDialogue(t)
	d.server.Close(d.now)
	d.write(d.client, 100)
	d.pass(d.client)
	d.pass(d.server)
	if err := d.client.DeliveryErr(); err != ErrPeerClosed {
		t.Errorf("DeliveryErr = %v", err)
	}
}

func TestThePeerHearsOfACloseBeforeTheFINCanLeave(t *testing.T) {
	d := newDialogue(t)
	d.write(d.server, 400_000)
	d.send(d.server)
	d.server.Close(d.now)
	d.want(d.send(d.server), 1, packet.NoMore)
}

func TestASettledEndThatClosesIsComplete(t *testing.T) {
	d := newDialogue(t)
	d.finish(d.client, 100)
	d.client.Close(d.now)
	end := d.now + seconds(3)
	d.alone(d.client, seconds(3600))
	d.wantGone(d.client, end, nil)
}

func confirmEOF(config *Config) { config.ConfirmEOF = true }

func TestAHeldFINIsAcknowledgedWhenTheApplicationMeetsIt(t *testing.T) {
	for name, meet := range map[string]func(*dialogue){
		"by reading": func(d *dialogue) { d.server.AfterEOF(d.now) },
		"by closing": func(d *dialogue) {
			d.drainServer()
			d.server.Close(d.now)
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDialogue(t, confirmEOF)
			d.finish(d.server, 0)
			d.client.AfterEOF(d.now)
			d.pass(d.client)
			d.finish(d.client, 100)

			// The server is settled and has the FIN, yet both wait for its application.
			d.talk(time.Minute)
			d.server.Acknowledge(d.now)
			if ack := d.want(d.pass(d.server), 1, packet.HasAck)[0].Ack; ack.Cumulative != 100 || d.client.Gone() {
				t.Fatalf("acknowledged up to %d; gone: %v", ack.Cumulative, d.client.Gone())
			}
			meet(d)
			if ack := d.want(d.pass(d.server), 1, packet.HasAck)[0].Ack; ack.Cumulative != 101 {
				t.Errorf("acknowledged up to %d", ack.Cumulative)
			}
		})
	}
}

func TestASenderPingsForALostConfirmation(t *testing.T) {
	d := newDialogue(t, confirmEOF)
	d.finish(d.client, 100)
	d.talk(time.Second)
	d.server.AfterEOF(d.now)
	d.send(d.server)
	d.talk(2 * time.Second)
	if !d.client.settled() {
		t.Error("the client still waits")
	}
}

func TestAnEndThatStillSendsConfirmsTheFINAtOnce(t *testing.T) {
	d := newDialogue(t, confirmEOF)
	d.finish(d.client, 100)
	d.server.AfterEOF(d.now)
	d.want(d.send(d.server), 1, packet.HasAck)
}

func TestClosingWithDataUnreadConfirmsNothing(t *testing.T) {
	for _, kind := range []func(*Config){func(*Config) {}, multiplexed} {
		d := newDialogue(t, confirmEOF, kind)
		d.write(d.client, 100)
		d.client.Close(d.now)
		d.talk(time.Second)
		d.server.Close(d.now)
		d.talk(time.Second)
		if err := d.client.DeliveryErr(); err != ErrPeerClosed || !d.client.Gone() || !d.server.Gone() {
			t.Errorf("DeliveryErr = %v; gone: %v, %v", err, d.client.Gone(), d.server.Gone())
		}
	}
}

func TestALoneFINIsRepeatedEightTimes(t *testing.T) {
	d := newDialogue(t, func(c *Config) { *c = *testConfig("newreno") })
	d.write(d.client, 100)
	d.talk(time.Second)
	d.client.Close(d.now)
	d.want(d.alone(d.client, d.now.Add(finRepeats*minFINGap)), 1+finRepeats, packet.FIN)
	if !d.client.Lingering() {
		t.Error("the last copy had no time to be answered")
	}
	d.alone(d.client, d.now.Add(minFINGap))
	if d.client.Lingering() || !d.client.Delivered() || d.client.Gone() {
		t.Errorf("lingering: %v; delivered: %v; gone: %v", d.client.Lingering(), d.client.Delivered(), d.client.Gone())
	}
}
