package shell

import (
	"context"

	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// minBacklog holds a screenful or two, so that a redraw never waits.
const minBacklog = 8 * units.KiB

// A shortBacklog writes a terminal's output, and keeps at most about twice what the path
// delivers in a round trip undelivered. That fills the path. All that waited beyond it would
// still have to be shown after Ctrl-C. The congestion window is no guide, as it may be far larger.
type shortBacklog struct {
	stream    *transport.Stream
	sinceMark units.Bytes
	mark      chan struct{} // closes when what was written before it has been delivered
}

func (b *shortBacklog) Write(p []byte) (int, error) {
	n, err := b.stream.Write(p)
	b.sinceMark += units.Bytes(n)
	stats := b.stream.Conn().Stats()
	if b.sinceMark < max(stats.Rate.Over(stats.MinRTT), minBacklog) {
		return n, err
	}
	if b.mark != nil {
		<-b.mark
	}
	b.mark, b.sinceMark = b.newMark(), 0
	return n, err
}

// newMark lets its wait begin before more is written, which that would wait for too.
func (b *shortBacklog) newMark() chan struct{} {
	began, delivered := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(delivered)
		close(began)
		b.stream.WaitDelivered(context.Background()) // a failure shows in the next write
	}()
	<-began
	return delivered
}
