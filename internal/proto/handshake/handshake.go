// Package handshake agrees a connection's keys and parameters. It reads no clock
// and does no I/O.
package handshake

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// flightCopies of each packet cost a few kilobytes, once, and save a timeout
	// on nearly every lossy path. A repeat goes singly, for the path may be congested.
	flightCopies = 2
	// wholeRepeats of a flight are followed by one long packet at a time. A thousand
	// clients that each sent all of theirs every second would fill 20 Mbit/s.
	wholeRepeats = 1
	// shortPiece, in bytes, holds the rest of a ServerHello, or all that a resumed server says after it.
	shortPiece = 256
	// restOfHello is how long a server waits with part of a ClientHello before it says so.
	restOfHello = 50 * time.Millisecond
	// firstResend is short because the first flight is small, and a long path
	// wastes only a few more of it.
	firstResend = 200 * time.Millisecond
	// maxResend leaves a dozen tries within the usual time limit. A long path waits four round trips.
	maxResend  = time.Second
	maxRetries = 3
)

// Amplification bounds what an unproven address is sent, as a multiple of what it has sent (RFC 9000 §8).
const Amplification = 3

// ErrVersion means that the two ends have no protocol version in common.
var ErrVersion = errors.New("the peer speaks another version of the protocol: upgrade the older end")

// versionError names the newest version that the peer offers, and ours.
func versionError(offered []uint32) error {
	if len(offered) == 0 {
		return ErrVersion
	}
	return fmt.Errorf("%w (it has version %d, and this end version %d)", ErrVersion, slices.Max(offered), wire.Version)
}

// A Session is what a handshake agrees.
type Session struct {
	Client     bool
	Seal, Open secure.Secret
	Peer       packet.Parameters
	OwnToken   packet.ResetToken // a client's, which the peer does not have yet
	OwnWindow  units.Bytes       // as declared
	RTT        time.Duration     // 0 if the handshake gave no sample
	// Rate is that at which our packets arrived, or failing that the peer's, or 0. It is
	// lowered for each of ours that was lost, as others may be filling the link.
	Rate units.Rate
	// Repeats counts those of our first flight that it took to draw an answer. It is at
	// least 1 if packets were lost both ways.
	Repeats int
	// Lossy says that a packet of the handshake went missing.
	Lossy bool

	// Resumed says that a ticket stood in for the certificates.
	Resumed bool
	// Early says that the handshake has not finished. A client then has no Open, and
	// only the Peer that it remembers.
	Early bool
	// EarlyRefused says that the server has dropped the client's early data.
	EarlyRefused bool

	// These are the caller's to fill in.
	Allowance units.Bytes      // of an early session; see TakeAllowance
	Saved     congestion.Saved // what an earlier connection has measured of the path
}

// A Handshake carries TLS 1.3 over datagrams, as QUIC does (RFC 9001).
//
// Receive runs TLS, and so the application's callbacks. It may be slow.
type Handshake struct {
	client  bool
	tls     *tls.QUICConn
	own     packet.Parameters
	peerID  packet.ConnID
	levels  [len(tlsLevels)]level
	session Session

	sessions    *sessions // of a client that takes tickets
	earlySecret *secure.Secret

	heardPeer bool // so peerID is final
	token     []byte
	retries   int
	moved     bool        // the server has answered, and then asked for proof of a new address
	validated bool        // the peer receives at its address
	allowance units.Bytes // until then
	muted     bool        // a flight is due, and waits for the allowance

	sentAt   []units.Time // by order
	echo     uint32
	echoAt   units.Time
	dueAt    units.Time
	backoff  time.Duration
	reliable bool       // the path loses nothing
	copies   int        // of a flight's first sending
	resends  int        // of the current flight
	stagger  *rand.Rand // nil for even gaps
	spread   dispersion

	done  bool
	err   error
	abort *packet.Reset // to send
}

// Dial starts a client's handshake. The ID names the connection until the
// server has chosen its own.
func Dial(ctx context.Context, config *tls.Config, own packet.Parameters, firstID packet.ConnID) *Handshake {
	h := &Handshake{client: true, validated: true, peerID: firstID}
	if config.ClientSessionCache != nil && !config.SessionTicketsDisabled {
		h.sessions = &sessions{cache: config.ClientSessionCache, config: config, wantEarly: own.Accepts.EarlyData}
		config = config.Clone()
		config.ClientSessionCache = h.sessions
	}
	h.tls = tls.QUICClient(&tls.QUICConfig{TLSConfig: config})
	client, server := secure.InitialSecrets(firstID)
	// An observer could read the token in the ClientHello, so the Conn sends it.
	h.session.OwnToken, own.ResetToken = own.ResetToken, packet.ResetToken{}
	h.start(ctx, own, client, server)
	return h
}

// Accept starts a server's handshake for a client's first header. Validated
// says that the client has already proved its address.
func Accept(ctx context.Context, config *tls.Config, own packet.Parameters, first *packet.Header, validated bool) *Handshake {
	h := &Handshake{validated: validated, peerID: first.Source}
	h.tls = tls.QUICServer(&tls.QUICConfig{TLSConfig: config, EnableSessionEvents: true})
	client, server := secure.InitialSecrets(first.Destination)
	h.start(ctx, own, server, client)
	return h
}

func (h *Handshake) start(ctx context.Context, own packet.Parameters, seal, open secure.Secret) {
	h.session.OwnWindow = own.Window
	h.own = own
	h.copies = flightCopies
	h.dueAt = units.Never
	h.session.Client = h.client
	h.levels[initialLevel].seal, h.levels[initialLevel].open = seal.Key(), open.Key()
	h.tls.SetTransportParameters(own.Encode().WithUnknown(own.ID))
	err := h.tls.Start(ctx)
	if err == nil {
		err = h.drain(0)
	}
	if err != nil {
		h.err = err
	}
}

// Close frees the resources of a handshake that has not finished.
func (h *Handshake) Close() {
	if !h.done {
		_ = h.tls.Close() // its error repeats h.err
	}
}

// Err returns why the handshake failed, or nil. Send then has a last word.
func (h *Handshake) Err() error { return h.err }

// Session returns the result, once there is one. A client must go on calling
// Send until a Stream packet shows that the server has finished too.
func (h *Handshake) Session() (Session, bool) { return h.session, h.done && h.err == nil }

// Answered reports whether the server has answered the client's hello.
func (h *Handshake) Answered() bool { return h.heardPeer && !h.awaitsHello() }

func (h *Handshake) awaitsHello() bool { return !h.client && len(h.levels[initialLevel].out) == 0 }

// ConnectionState returns what TLS agreed.
func (h *Handshake) ConnectionState() tls.ConnectionState { return h.tls.ConnectionState() }

// Receive takes in a packet with the long header, which it decrypts in place.
func (h *Handshake) Receive(now units.Time, datagram []byte) {
	var header packet.Header
	size, err := header.Parse(datagram)
	if err != nil || h.err != nil {
		return
	}
	h.allowance += Amplification * units.Bytes(len(datagram))
	if h.muted {
		h.dueAt = now
	}
	fromServer := h.client && !h.done && header.Source == h.peerID
	switch {
	case header.Type == packet.Versions && fromServer && !h.heardPeer:
		if versions := packet.ParseVersions(datagram[size:]); !slices.Contains(versions, wire.Version) {
			h.err = versionError(versions)
		}
	case header.Version != wire.Version:
	case header.Type == packet.Retry && fromServer && h.retries < maxRetries:
		if len(h.token) == 0 || h.resends > 1 { // each copy of a flight gets its own Retry
			h.token = slices.Clone(header.Token)
			h.moved = h.heardPeer
			h.dueAt = now
			h.resends = 0
			h.retries++
		}
	case header.Type == packet.Initial, header.Type == packet.Handshake:
		if err := h.receiveFlight(now, &header, datagram, size); err != nil {
			h.fail(err)
		}
	}
}

func (h *Handshake) receiveFlight(now units.Time, header *packet.Header, datagram []byte, headerSize int) error {
	index := int(header.Type - packet.Initial)
	l := &h.levels[index]
	if l.open == nil {
		l.keep(datagram)
		return nil
	}
	// Anyone who saw the first packet can forge an Initial, so that level is
	// closed as soon as it has done its job.
	if index == initialLevel && h.levels[handshakeLevel].received > 0 || (h.heardPeer || !h.client) && header.Source != h.peerID {
		return nil
	}
	body, ok := l.open.Open(datagram, headerSize, wire.Order(header.Order))
	var flight packet.Flight
	if !ok || flight.Parse(body) != nil {
		return nil
	}
	if flight.Abort {
		reset := packet.PeerReset(flight.Reset())
		h.err = &reset
		return nil
	}
	h.heardPeer, h.peerID = true, header.Source
	h.echo, h.echoAt = header.Order, now
	if flight.Single {
		h.copies = 1
	}
	h.session.Lossy = h.session.Lossy || header.Order > h.spread.next
	h.validated = h.validated || header.Destination == h.own.ID
	h.onAcknowledged(now, &flight)
	h.spread.sample(now, header.Order, units.Bytes(len(datagram)))
	h.spread.reported = max(h.spread.reported, flight.Rate)
	h.session.Rate, h.session.Repeats = h.spread.rate(), h.spread.repeatsNeeded()

	if h.awaitsHello() {
		h.dueAt = min(h.dueAt, now.Add(restOfHello))
	}

	data, err := l.reassemble(flight.Offset, flight.Data)
	if err != nil || len(data) == 0 {
		return err
	}
	if h.done {
		return packet.Violation("its handshake did not end")
	}
	if err := h.tls.HandleData(tlsLevels[index], data); err != nil {
		return err
	}
	if err := h.drain(now); err != nil {
		return err
	}
	if next := &h.levels[handshakeLevel]; next.open != nil {
		for _, datagram := range next.takeKept() {
			h.allowance -= Amplification * units.Bytes(len(datagram)) // counted when it came
			h.Receive(now, datagram)
		}
	}
	return nil
}

func (h *Handshake) onAcknowledged(now units.Time, f *packet.Flight) {
	if f.HasEcho && int64(f.Echo) < int64(len(h.sentAt)) {
		if h.session.RTT == 0 || h.client && h.levels[handshakeLevel].open == nil {
			h.onHelloAnswered(int(f.Echo))
		}
		if rtt := now.Sub(h.sentAt[f.Echo]) - f.Delay; rtt > 0 && (h.session.RTT == 0 || rtt < h.session.RTT) {
			h.session.RTT = rtt
		}
	}
	for i := range f.Received {
		l := &h.levels[i]
		if acked := int(min(f.Received[i], uint32(len(l.out)))); acked > l.acked {
			l.acked = acked
			h.backoff = 0
			h.resends = min(h.resends, wholeRepeats)
			h.dueAt = min(h.dueAt, now.Add(h.resendAfter()))
		}
	}
}

// drain acts on what TLS has to say.
func (h *Handshake) drain(now units.Time) error {
	for {
		event := h.tls.NextEvent()
		secret := secure.Secret{Suite: event.Suite, Bytes: slices.Clone(event.Data)}
		index := slices.Index(tlsLevels[:], event.Level)
		switch event.Kind {
		case tls.QUICNoEvent:
			return nil
		case tls.QUICErrorEvent:
			return event.Err
		case tls.QUICSetReadSecret:
			switch index {
			case earlyLevel:
				h.earlySecret = &secret
			case handshakeLevel:
				h.levels[index].open = secret.Key()
			default:
				h.session.Open = secret
			}
		case tls.QUICSetWriteSecret:
			switch index {
			case earlyLevel:
				h.earlySecret = &secret
			case handshakeLevel:
				h.levels[index].seal = secret.Key()
			default:
				h.session.Seal = secret
			}
		case tls.QUICResumeSession:
			if !h.acceptsEarly(event.SessionState) {
				event.SessionState.EarlyData = false
			}
		case tls.QUICRejectedEarlyData:
			h.session.EarlyRefused = true
		case tls.QUICWriteData:
			h.levels[index].out = append(h.levels[index].out, event.Data...)
			h.dueAt = now
			h.backoff = 0
			h.resends = 0
		case tls.QUICTransportParameters:
			peer, err := packet.Options(event.Data).Parameters()
			if err != nil {
				return fmt.Errorf("%w: %w", packet.ErrProtocol, err)
			}
			if peer.ID != h.peerID {
				return packet.Violation("its connection ID was altered on the way")
			}
			h.session.Peer = peer
		case tls.QUICHandshakeDone:
			h.done = true
			h.session.Resumed = h.tls.ConnectionState().DidResume
			if h.client {
				break
			}
			if err := h.issueTicket(); err != nil {
				return err
			}
		}
	}
}

// fail ends the handshake. The peer learns only TLS's alert, not our reasons.
func (h *Handshake) fail(err error) {
	reset := packet.Reset{Code: packet.CodeProtocol, Reason: err.Error()}
	if !errors.Is(err, packet.ErrProtocol) {
		alert, _ := errors.AsType[tls.AlertError](err)
		reset = packet.Reset{Code: packet.CodeHandshake, Reason: alert.Error()}
	}
	h.Abort(reset, err)
}

// Abort fails the handshake with err, and has Send tell the peer.
func (h *Handshake) Abort(reset packet.Reset, err error) {
	if h.err == nil {
		h.err, h.abort = err, &reset
	}
}
