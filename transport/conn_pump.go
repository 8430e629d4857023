package transport

import (
	"log/slog"
	"sync"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// flushBatches bounds one flush, so that a connection with a large window
	// cannot keep the endpoint's reader from the others.
	flushBatches = 4
	// socketRetry is the wait when the socket's buffer is full.
	socketRetry = time.Millisecond
)

// batches are lent only for the length of a flush, so that idle connections hold none.
var batches = sync.Pool{New: func() any { return packet.NewBatch() }}

func recycle(b *packet.Batch) {
	b.Reset()
	batches.Put(b)
}

// A receiveRun is consecutive packets for one connection, whose lock it holds.
type receiveRun struct {
	conn  *Conn
	now   units.Time
	bytes units.Bytes
	bulk  units.Bytes // of the runs that have ended, what was for a download; see bulkAfter

	read    time.Time
	arrived time.Time // of the packet in hand, or zero
}

// arrivedAt gives one time to all the handshake packets of one read that the system has
// not timed, for their spacing says nothing of the link.
func (r *receiveRun) arrivedAt() time.Time {
	if !r.arrived.IsZero() {
		return r.arrived
	}
	if r.read.IsZero() {
		r.read = time.Now()
	}
	return r.read
}

// begin starts a run with c, whose lock the caller has taken.
func (r *receiveRun) begin(c *Conn) {
	c.mu.takeIn() // those came first
	r.conn, r.now = c, c.now()
}

func (r *receiveRun) receive(datagram []byte, from *udp.Path, ecn wire.ECN) {
	r.bytes += units.Bytes(len(datagram))
	r.conn.receive(r.now, datagram, from, ecn)
	if !r.arrived.IsZero() {
		r.conn.core.Backdate(units.Time(r.arrived.Sub(r.conn.began)))
	}
}

func (r *receiveRun) end() {
	if c := r.conn; c != nil {
		c.unanswered += r.bytes
		if c.unanswered >= bulkAfter {
			r.bulk += r.bytes
		}
		c.turns.onHeard()
		c.flush(r.now)
		c.mu.Unlock()
		r.conn, r.bytes = nil, 0
	}
}

// receive takes in one Stream packet. A flush must follow.
func (c *Conn) receive(now units.Time, datagram []byte, from *udp.Path, ecn wire.ECN) {
	// Whether the timer's goroutine or this one came first must not matter. But a
	// timer that is merely late must not mark as lost what this packet acknowledges.
	if c.timerAt == now {
		c.expire(now)
	}
	receipt := c.core.Receive(now, datagram)
	if !receipt.Authentic {
		return
	}
	c.core.OnECN(now, receipt, ecn)
	if c.unconfirmed != nil && !receipt.Early {
		c.onConfirmed()
	}
	if receipt.Token {
		c.endpoint.mu.Lock()
		c.endpoint.watchResets(c)
		c.endpoint.mu.Unlock()
	}
	p := c.pathFor(receipt.Path, *from)
	if p.offload.onAck(now, c.core.LatestAck()) {
		c.log("segmented sends are being lost: offload is off")
	}
	if *from != p.to || receipt.Response != 0 || !p.core.Proven() {
		c.follow(now, p, receipt, *from)
	}
	if c.core.Lockstep() {
		c.fill(now, p)
		if p.batch.Full() {
			c.write(now, p)
		}
	}
}

// flush sends what is due, sets the timer and wakes the application. It follows
// every change of state, under the lock.
func (c *Conn) flush(now units.Time) {
	if c.ended {
		return
	}
	if c.socketRoles != nil && c.core.Changes() != c.pathChanges {
		c.applySocketRoles(now)
	}
	var deadline units.Time
	for turn := 1; ; turn++ {
		more, blocked := c.sendBatches(now)
		if !more {
			deadline = now.Add(socketRetry)
			if !blocked {
				deadline = c.core.Deadline()
			}
			break
		}
		c.mu.takeIn()
		now = c.now()
		if turn == flushBatches {
			deadline = now
			break
		}
	}
	if c.core.Changes() != c.pathChanges {
		c.onPathsChanged()
	}
	if c.core.Gone() {
		c.end()
		return
	}
	c.arm(now, deadline)
	c.wake()
}

// sendBatches sends a batch on each path. It reports whether any has more to send,
// and whether the socket of any is full.
func (c *Conn) sendBatches(now units.Time) (more, blocked bool) {
	for _, p := range c.paths {
		if p.batch == nil && !c.core.Due(now, p.core) {
			continue
		}
		c.fill(now, p)
		full := p.batch.Full()
		if !c.write(now, p) {
			blocked = true
			continue
		}
		more = more || full
		recycle(p.batch)
		p.batch = nil
	}
	return more, blocked
}

func (c *Conn) fill(now units.Time, p *connPath) {
	if p.batch == nil {
		p.batch = batches.Get().(*packet.Batch)
	}
	c.core.Send(now, p.core, p.batch)
}

// write reports whether the socket took the whole batch. It keeps what is left.
func (c *Conn) write(now units.Time, p *connPath) bool {
	b := p.batch
	if len(b.Sizes) == 0 {
		return true
	}
	socket := c.endpoint.socketOf(p.to)
	to := p.batchPath(now, socket)
	if b.ECT {
		to = to.ECT()
	}
	// An error is a loss like any other, and the idle timeout ends a lasting one.
	done, err := socket.Write(to, b.Data, b.Sizes)
	if err != nil {
		p.onWriteError(err)
	}
	b.Drop(done)
	return len(b.Sizes) == 0
}

// sendAside sends packets that nothing depends on, outside the usual batches.
func (c *Conn) sendAside(to udp.Path, build func(*packet.Batch)) {
	batch := batches.Get().(*packet.Batch)
	defer recycle(batch)
	build(batch)
	if len(batch.Sizes) > 0 {
		_, _ = c.endpoint.socketOf(to).Write(to.Unsegmented(), batch.Data, batch.Sizes)
	}
}

// arm makes the timer fire no later than the deadline. A timer that fires early
// only sets itself again, which is cheaper than moving it for every packet.
func (c *Conn) arm(now, deadline units.Time) {
	if deadline >= c.timerAt {
		return
	}
	c.timerAt = max(deadline, now)
	if c.timer == nil {
		c.timer = time.AfterFunc(deadline.Sub(now), c.mu.leaveTimer)
	} else {
		c.timer.Reset(deadline.Sub(now))
	}
}

// expire runs the timers, and sends ahead of any packet that is taken in next. A
// flush must follow.
func (c *Conn) expire(now units.Time) {
	c.timerAt = units.Never
	if !c.ended {
		c.core.Expire(now)
		c.sendBatches(now)
	}
}

func (c *Conn) wake() {
	c.wakeReady()
	c.pings.wakeIf(true)
	if c.waits != nil {
		c.wakeStreams()
	}
	if c.lingering && !c.core.Lingering() {
		c.lingering = false
		close(c.lingered)
	}
}

func (c *Conn) wakeAll() {
	c.streamIO.wakeAll()
	c.wake()
}

func (c *Conn) end() {
	c.ended = true
	for _, p := range c.paths {
		p.batch = nil
	}
	if c.timer != nil {
		c.timer.Stop()
	}
	c.log("connection ended", slog.Any("error", publicError(c.core.Err())))
	c.endpoint.forget(c)
	c.wakeAll()
	close(c.gone)
	c.tellPathsChanged()
}
