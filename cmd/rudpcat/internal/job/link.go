package job

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// goodbyeTimeout is a silence after the result that most likely means that the sender's goodbye was lost.
const goodbyeTimeout = 10 * time.Second

// A link is the [transfer.Stream] of one attempt.
type link struct {
	conn    *transport.Conn
	in      io.Reader
	timeout time.Duration
	greeted bool
}

// Read bounds the wait for the peer's first byte: a pipe listener is alive as
// far as the transport can tell, and would never answer.
func (l *link) Read(b []byte) (int, error) {
	if l.greeted {
		return l.in.Read(b)
	}
	l.greeted = true
	defer l.conn.SetReadDeadline(time.Time{})
	for outage := false; ; {
		l.conn.SetReadDeadline(time.Now().Add(l.timeout + protocol.Heartbeat))
		n, err := l.in.Read(b)
		if !os.IsTimeout(err) {
			return n, err
		}
		if failure := l.conn.Err(); failure != nil { // it may have come at the same moment as the deadline
			return n, failure
		}
		hadOutage := outage
		outage = peer.Unreachable(l.conn.Paths()) || l.inHandshake()
		if !outage && !hadOutage {
			return n, io.EOF
		}
	}
}

// inHandshake is true of a connection with early data whose peer has not been shown to be alive.
func (l *link) inHandshake() bool {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	return l.conn.WaitHandshake(now) != nil
}

func (l *link) Write(b []byte) (int, error) { return l.conn.Write(b) }

// Abort waits a few round trips at most for the peer to hear why.
func (l *link) Abort(cause error) {
	l.conn.Abort(resetFor(cause))
	<-l.conn.Done()
}

// resetFor is [peer.ResetFor], and tells the peer too if another attempt is welcome.
func resetFor(cause error) (transport.ResetCode, string) {
	if _, broken := errors.AsType[*transfer.StreamError](cause); broken {
		return peer.ResetBroken, peer.Describe(cause)
	}
	return peer.ResetFor(cause)
}

// idleRate is [send.Options.IdleRate].
func (l *link) idleRate() units.Rate {
	if s := l.conn.Stats(); s.Unsent == 0 {
		return s.Window.Per(s.MinRTT)
	}
	return 0
}

// finish spends no round trip on closing. The result is the last word: a sender
// that has read it hangs up, and the receiver stays only to see it delivered.
func (l *link) finish(deliver bool) {
	defer l.conn.Abort(peer.ResetFinished, "")
	if !deliver {
		return
	}
	select {
	case <-l.conn.Done():
	case <-time.After(max(goodbyeTimeout, 12*l.conn.Stats().RTT)):
	}
}
