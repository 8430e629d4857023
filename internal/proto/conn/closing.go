package conn

import (
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
)

// closing follows a connection to its end.
//
// An end is settled when its sending half needs nothing more from the peer, and
// complete when its receiving half needs nothing either. It then stays until the
// peer is settled too, or for a few timeouts, to repeat its last ACK.
type closing struct {
	outcome     outcome
	endLost     bool           // the outcome is undelivered, though every byte has arrived
	noMore      *packet.Notice // of the first ACK which said that the peer's reader has closed
	refusal     error          // why the peer reads no more
	stopped     bool           // nothing more is sent but ACKs
	peerSettled bool
	reason      *packet.Reset // what follows the last data, in place of a FIN

	leaving bool
	since   units.Time
	copies  int  // control packets to send at once
	last    bool // nothing follows those
	gone    bool

	err   error         // why the connection failed
	reset *packet.Reset // what the peer is being told of that
}

func (c *Conn) settled() bool { return c.closing.stopped || c.space.Finished() && !c.provisional() }

func (c *Conn) sending() bool { return !c.settled() && !c.closing.gone }

// Gone reports whether the connection has sent its last packet.
func (c *Conn) Gone() bool { return c.closing.gone }

// Err returns why the connection failed, or nil.
func (c *Conn) Err() error { return c.closing.err }

// Close ends both directions. What was written still goes.
func (c *Conn) Close(now units.Time) {
	c.streams.CloseWrite()
	c.closeRead(now)
}

// CloseWithReset is like Close, but the peer gets a reset after the last byte.
func (c *Conn) CloseWithReset(now units.Time, reason packet.Reset) {
	c.closing.reason = &reason
	c.closeRead(now)
}

func (c *Conn) closeRead(now units.Time) {
	if c.receiver.Closed() {
		return
	}
	if c.closing.err == nil && c.First().Readable() == 0 { // a reset confirms nothing, and neither does unread data
		c.receiver.HoldFIN(false)
	}
	c.streams.CloseRead()
	c.receiver.Close()
	c.reserve()
	if !c.closing.leaving && (c.space.Unsent() > 0 || c.notice() != packet.Notice{}) {
		c.Acknowledge(now) // the FIN will not carry the news at once
	}
	c.startLinger(now)
	c.checkComplete(now)
}

// AfterEOF notes that the application has read the whole stream. It reports
// whether that calls for Send.
func (c *Conn) AfterEOF(now units.Time) bool {
	if !c.receiver.HoldsFIN() {
		return false
	}
	c.receiver.HoldFIN(false)
	c.Acknowledge(now)
	c.checkComplete(now)
	return true
}

// stopSending gives up the sending half.
func (c *Conn) stopSending() {
	if !c.closing.stopped {
		if c.closing.outcome == undecided {
			c.closing.endLost = c.streams.Delivered(c.space.Missing) && !(c.peer.ConfirmsEOF && c.streams.Closed())
		}
		c.conclude(false)
		c.closing.stopped = true
		c.streams.StopSending()
	}
}

func (c *Conn) checkComplete(now units.Time) {
	k := &c.closing
	// A peer that has closed its reader may still need window updates and stops for its streams.
	if k.refusal != nil && (c.mux == nil || !c.receiving() && !c.mux.OwesStop()) {
		c.stopSending()
	}
	if k.reason != nil && !k.leaving && (c.settled() || c.drained()) {
		c.conclude(true)
		c.leaveWith(now, k.reason)
	}
	if !k.leaving && c.settled() && (c.receiver.Finished() && !c.receiver.HoldsFIN() || c.receiver.Closed()) {
		k.leaving = true
		k.since = now
		k.copies = 1
	}
	if k.leaving && k.peerSettled && !k.last && k.reset == nil {
		k.last, k.copies = true, packet.FinalCopies
	}
}

// drained reports whether the peer has all that was written, with the ends of the streams.
func (c *Conn) drained() bool {
	return c.space.Una() >= c.streams.End() && c.streams.Delivered(c.space.Missing)
}

func (c *Conn) afterControl() {
	c.closing.copies = max(c.closing.copies-1, 0)
	if c.closing.copies == 0 && c.closing.last {
		c.Drop(nil)
	}
}

// endAt returns when the connection gives up on the peer.
func (c *Conn) endAt() units.Time {
	switch k := &c.closing; {
	case k.reset != nil:
		return k.since.Add(4 * c.RoundTime())
	case k.leaving:
		return max(k.since, c.life.heardAt).Add(min(max(8*c.RoundTime(), 3*time.Second), c.config.IdleTimeout))
	case c.early != nil: // the handshake has a timeout of its own
		return units.Never
	}
	return c.life.heardAt.Add(c.config.IdleTimeout)
}

// fail records why the connection ends, unless it had already failed or completed.
func (c *Conn) fail(err error) bool {
	if c.closing.leaving || c.closing.gone {
		return false
	}
	c.closing.leaving, c.closing.err = true, err
	c.stopSending()
	return true
}

// Abort fails the connection with err, and tells the peer.
func (c *Conn) Abort(now units.Time, reset packet.Reset, err error) {
	if c.fail(err) {
		c.leaveWith(now, &reset)
	}
}

// leaveWith starts to send a reset.
func (c *Conn) leaveWith(now units.Time, reset *packet.Reset) {
	c.stopSending()
	k := &c.closing
	k.leaving = true
	k.reset = reset
	k.since = now
	k.copies = packet.FinalCopies
}

// onReset takes the peer's reset. The answer is a reset too, which lets the
// peer stop repeating its own.
func (c *Conn) onReset(reset *packet.Reset) {
	if c.closing.reset != nil {
		c.Drop(nil)
		return
	}
	c.fail((*packet.PeerReset)(reset))
	c.closing.reset = &packet.Reset{Code: reset.Code}
	c.closing.last = true
	c.closing.copies = 2
}

// Drop ends the connection without a word to the peer. What has arrived stays readable.
func (c *Conn) Drop(err error) {
	if err != nil {
		c.fail(err)
	}
	c.closing.gone = true
	c.stopSending()
	c.streams.Disown()
	c.reserve()
}
