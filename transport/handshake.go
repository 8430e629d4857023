package transport

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"example.com/rudp/internal/proto/handshake"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/udp"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// inboxSize holds the peer's flight, and as many Stream packets again as
	// a first window has.
	inboxSize = 64
	// maxHeldPacket is more than any packet sent before an MTU probe has passed.
	maxHeldPacket = 1500
	// answeredTimeout is the default limit of a handshake that the server has answered.
	// On a congested link it is slow, and to begin again would only add to the load.
	answeredTimeout = 30 * time.Second
	// refusalGrace is how long a server that is told to stop lets TLS finish its
	// step, so that the client can be refused. Signatures take less.
	refusalGrace = 50 * time.Millisecond
)

// A handshaker drives a handshake.Handshake on a goroutine of its own, so that
// signatures and the application's TLS callbacks never hold up the socket.
type handshaker struct {
	endpoint *Endpoint
	client   bool
	listener *Listener // of a server
	id       packet.ConnID
	firstID  packet.ConnID // what the client called the server before it knew id
	path     udp.Path      // written under the endpoint's lock
	began    time.Time
	queued   *list.Element // in the endpoint's incoming
	won      *atomic.Bool  // shared by the attempts of one dial
	sent     bool          // a flight has left this host
	noRoute  error         // why the latest flight could not
	// detours has what a client may still send to each other address.
	detours map[udp.Path]units.Bytes

	inbox   chan arrival
	held    []arrival // packets for the Conn that came before their keys
	stop    chan error
	caller  context.Context
	timeout *time.Timer   // of HandshakeTimeout
	working chan struct{} // closed once TLS has returned from its latest step
	decided chan struct{} // closed once conn or err is set
	ended   chan struct{}
	// These are written under the endpoint's lock. With early data there is a conn before TLS has finished.
	conn     *Conn
	complete bool
	err      error
}

type arrival struct {
	datagram []byte
	from     udp.Path
	ecn      wire.ECN
	at       time.Time
}

// newHandshake registers a handshake. The caller holds mu.
func (e *Endpoint) newHandshake(caller context.Context, path udp.Path, firstID packet.ConnID) *handshaker {
	h := &handshaker{
		endpoint: e, id: e.newID(), firstID: firstID, path: path, began: time.Now(), caller: caller,
		inbox: make(chan arrival, inboxSize), stop: make(chan error, 1),
		decided: make(chan struct{}), ended: make(chan struct{}),
	}
	e.handshakes[h.id] = h
	return h
}

func (h *handshaker) parameters() packet.Parameters {
	return h.endpoint.core.Parameters(h.id, h.endpoint.resetKey.ResetToken(h.id))
}

// deliver passes on a copy of a datagram, or drops it. The caller holds the endpoint's lock.
func (h *handshaker) deliver(datagram []byte, from udp.Path, ecn wire.ECN, at time.Time) {
	if len(datagram) > maxHeldPacket {
		return
	}
	if kind, _, _ := packet.Route(datagram); forConn(kind) {
		if len(h.held) < inboxSize {
			h.held = append(h.held, arrival{slices.Clone(datagram), from, ecn, at})
		}
		if h.client || h.byOwnPath(datagram, from) {
			return
		}
	}
	select {
	case h.inbox <- arrival{slices.Clone(datagram), from, ecn, at}:
	default:
	}
}

// cancel ends the handshake soon. The first cause counts.
func (h *handshaker) cancel(cause error) {
	select {
	case h.stop <- cause:
	default:
	}
}

func (h *handshaker) clock(t time.Time) units.Time { return units.Time(t.Sub(h.began)) }

// run gives start a context for the application's TLS callbacks, which has the
// caller's values and ends with the handshake. A callback that does not heed it
// keeps only its own goroutine.
func (h *handshaker) run(start func(context.Context) *handshake.Handshake) {
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(h.caller))
	h.timeout = time.NewTimer(h.endpoint.config.HandshakeTimeout)
	var machine *handshake.Handshake
	err := h.step(func() { machine = start(ctx) })
	if err == nil {
		if _, reliable := h.endpoint.socketOf(h.path).IsStream(); reliable {
			machine.OverStream()
		}
		err = h.exchange(machine)
	}
	if !h.client && err != nil && h.conn == nil && deservesRefusal(err) && h.stepEnds(refusalGrace) && machine.Err() == nil {
		machine.Abort(refusal(err), err)
		_ = h.send(h.clock(time.Now()), machine)
	}
	h.timeout.Stop()
	cancel(err)
	// Closing drops a ticket that has failed, which the caller's next dial must not find.
	idle := h.stepEnds(0)
	if idle {
		machine.Close()
	}
	h.finish(publicError(err))
	if !idle {
		<-h.working
		machine.Close()
	}
}

// exchange returns when the handshake has failed, or has nothing left to send.
func (h *handshaker) exchange(machine *handshake.Handshake) error {
	timer := time.NewTimer(maxTimeLimit)
	defer timer.Stop()
	for {
		now := h.clock(time.Now())
		if err := h.advance(now, machine); err != nil || h.complete && !h.client {
			return err
		}
		if machine.Err() != nil {
			return machine.Err()
		}
		timer.Reset(machine.Deadline().Sub(now))
		select {
		case a := <-h.inbox:
			if err := h.receive(&a, machine); err != nil {
				return err
			}
		case <-timer.C:
		case <-h.timeout.C:
			left := h.endpoint.answeredTimeout - time.Since(h.began)
			if left <= 0 || !machine.Answered() {
				return h.timeoutError()
			}
			h.timeout.Reset(left)
		case <-h.caller.Done():
			return context.Cause(h.caller)
		case cause := <-h.stop:
			if h.complete {
				return nil
			}
			return cause
		}
	}
}

func (h *handshaker) receive(a *arrival, machine *handshake.Handshake) error {
	if !h.byOwnPath(a.datagram, a.from) {
		h.onOtherPath(a, machine)
	}
	switch {
	case forConn(packet.Type(a.datagram[0])): // it is held, and came here only for its address
		return nil
	case h.complete:
		machine.Receive(h.clock(a.at), a.datagram)
		return nil
	}
	return h.step(func() { machine.Receive(h.clock(a.at), a.datagram) })
}

// advance sends what is due, and gives the Conn what the handshake has gained.
func (h *handshaker) advance(now units.Time, machine *handshake.Handshake) error {
	if h.complete { // a client goes on until its Conn hears from the server, or ends
		_ = h.send(now, machine) // errors are the Conn's to find
		return nil
	}
	session, ready := machine.Session()
	if !ready && h.conn == nil {
		session, ready = machine.EarlySession()
	}
	if ready && h.conn == nil {
		if err := h.claim(session); err != nil {
			return err
		}
	}
	if err := h.send(now, machine); err != nil || !ready {
		return err
	}
	return h.establish(machine, session)
}

var errReplayed = errors.New("a copy of a hello whose early data has been taken")

// claim makes sure that one dial gives one connection: among a client's attempts at
// several addresses, and among the copies of a hello with early data that reach a server.
func (h *handshaker) claim(session handshake.Session) error {
	if h.client && h.won.Swap(true) {
		return context.Canceled
	}
	if !h.client && session.Early {
		h.endpoint.mu.Lock()
		defer h.endpoint.mu.Unlock()
		if !h.endpoint.earlyKeys.add(session.Open.Name()) {
			return errReplayed
		}
	}
	return nil
}

// step runs TLS, whose callbacks may block. After an error, work may still be running.
func (h *handshaker) step(work func()) error {
	done := make(chan struct{})
	h.working = done
	go func() { work(); close(done) }()
	select {
	case <-done:
		return nil
	case <-h.timeout.C:
		return h.timeoutError()
	case <-h.caller.Done():
		return context.Cause(h.caller)
	case cause := <-h.stop:
		return cause
	}
}

func (h *handshaker) stepEnds(within time.Duration) bool {
	select {
	case <-h.working:
		return true
	default:
	}
	select {
	case <-h.working:
		return true
	case <-time.After(within):
		return false
	}
}

func (h *handshaker) timeoutError() error {
	if cause := cmp.Or(h.noRoute, h.endpoint.socket.Unreachable()); cause != nil {
		return explainedTimeout{cause}
	}
	return ErrHandshakeTimeout
}

// deservesRefusal reports whether a client is waiting to hear why a server has given up.
func deservesRefusal(cause error) bool {
	return !errors.Is(cause, ErrHandshakeTimeout) && cause != errReplayed
}

func refusal(cause error) packet.Reset {
	if cause == errBacklogFull {
		return packet.Reset{Code: packet.CodeRefused, Reason: cause.Error()}
	}
	return packet.Reset{Code: packet.CodeRefused, Reason: notListening}
}

// send returns only the error that no repetition will mend.
func (h *handshaker) send(now units.Time, machine *handshake.Handshake) error {
	batch := batches.Get().(*packet.Batch)
	defer recycle(batch)
	machine.Send(now, batch)
	if len(batch.Sizes) == 0 {
		return nil
	}
	_, err := h.endpoint.socketOf(h.path).Write(h.path.Unsegmented(), batch.Data, batch.Sizes)
	if h.client && h.endpoint.private && errors.Is(err, udp.ErrRefused) {
		return ErrRefused
	}
	switch {
	case !errors.Is(err, ErrUnreachable):
		h.sent, h.noRoute = true, nil
	case h.client && !h.sent:
		return err // as TCP's connect does
	default:
		h.noRoute = err
	}
	return nil
}

func (h *handshaker) finish(err error) {
	e := h.endpoint
	e.mu.Lock()
	delete(e.handshakes, h.id)
	if e.handshakes[h.firstID] == h {
		delete(e.handshakes, h.firstID)
	}
	if !h.client {
		e.incoming.Remove(h.queued)
	}
	if h.conn == nil {
		e.totals.HandshakesFailed++
	} else if !h.client {
		e.served.add(h.firstID)
	}
	e.closeIfUnused()
	e.mu.Unlock()

	if h.conn == nil {
		e.log("handshake failed", h.firstID, h.path, slog.Any("error", err))
		h.err = err
		close(h.decided)
	} else if err != nil { // the Conn began early, or the server turned down the client's last flight
		h.conn.drop(err)
	}
	close(h.ended)
}
