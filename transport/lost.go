package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net"
)

var errCutOff = errors.New("it was still open when its endpoint or listener shut down")

// lostData sums up the connections whose data was lost with no call there to say so.
type lostData struct {
	conns int
	cause error // the first, unless that was only a peer that read no further
}

func (l *lostData) add(cause error) {
	l.conns++
	if l.cause == nil || errors.Is(l.cause, ErrPeerClosed) {
		l.cause = cause
	}
}

func (l *lostData) err() error {
	switch l.conns {
	case 0:
		return nil
	case 1:
		return fmt.Errorf("a connection ended before its peer had all the data: %w", l.cause)
	}
	return fmt.Errorf("%d connections ended before their peers had all the data, such as %w", l.conns, l.cause)
}

// unwatch says that no call on the connection will report how it ends. The caller holds its lock.
func (c *Conn) unwatch() {
	if c.unwatched {
		return
	}
	c.unwatched = true
	if c.ended {
		c.endpoint.mu.Lock()
		defer c.endpoint.mu.Unlock()
		c.noteLostData()
	}
}

// noteLostData is for a connection that has ended unwatched. The caller holds its lock and the endpoint's.
func (c *Conn) noteLostData() {
	if c.aborted || !c.core.LostData() {
		return
	}
	e := c.endpoint
	cause := &net.OpError{Op: "write", Net: "rudp", Addr: c.remoteAddr(c.path), Err: cmp.Or(c.closeErr(), ErrPeerClosed)}
	if c.closedAsTCP && errors.Is(cause, ErrPeerClosed) {
		// The peer chose to read no further. Protocols made for TCP end so every
		// day: HTTP/2's GOAWAY crosses the peer's close, or a download is cancelled.
		return
	}
	if errors.Is(cause, net.ErrClosed) { // which callers of Close often ignore
		cause.Err = errCutOff
	}
	e.lost.add(cause)
	if c.listener != nil {
		c.listener.lost.add(cause)
	}
}
