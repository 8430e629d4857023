package packet

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// MaxAckDelay is the longest that an ACK may be held back (RFC 5681 §4.2).
const MaxAckDelay = 500 * time.Millisecond

// An AckPolicy is how a sender wants to be acknowledged.
type AckPolicy struct {
	// PerSegment asks for TCP's behaviour. Otherwise ACKs are thinned, and carry a history.
	PerSegment bool
	// Delay lets a per-segment ACK wait this long for a second segment.
	Delay time.Duration
	// Blocks is the most SACK blocks in one ACK.
	Blocks int
}

// Multiplexing is what an end accepts beside the first stream.
type Multiplexing struct {
	// Streams is how many the peer may have open at once.
	Streams   uint32
	Datagrams bool
	// EarlyData counts too, so that a client which sends before it has the server's
	// parameters knows that the connection is multiplexed.
	EarlyData bool
}

// Any reports whether m accepts anything.
func (m Multiplexing) Any() bool { return m != Multiplexing{} }

// Parameters are what each end declares inside the TLS handshake, which
// authenticates them.
type Parameters struct {
	ID        ConnID // as in the clear headers of the handshake
	Window    units.Bytes
	MaxPacket units.Bytes
	Acks      AckPolicy
	Accepts   Multiplexing
	// ResetToken is zero from a client, whose parameters are not encrypted.
	ResetToken ResetToken
	// ConfirmsEOF says that a FIN is acknowledged only once the application has read up to it.
	ConfirmsEOF bool
	// IdleTimeout is how long this end bears silence. It travels in whole milliseconds.
	IdleTimeout time.Duration
}

const (
	parameterIdentity optionKind = 0x81
	parameterLimits   optionKind = 0x82
	parameterAcks     optionKind = 0x83
	parameterStreams  optionKind = 0x84
	parameterConfirms optionKind = 0x85
	parameterIdle     optionKind = 0x86
	parameterReset    optionKind = 0x04
)

// parameterUnknown and the 15 kinds after it are never assigned.
const parameterUnknown optionKind = 0x70

func flagByte(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// Encode returns the parameters as a list of options.
func (p *Parameters) Encode() Options {
	be := binary.BigEndian
	options := Options(nil).
		with(parameterIdentity, append(be.AppendUint32(nil, wire.Version), p.ID[:]...)).
		with(parameterLimits, be.AppendUint16(be.AppendUint32(nil, uint32(p.Window)), uint16(p.MaxPacket))).
		with(parameterAcks, appendDuration([]byte{flagByte(p.Acks.PerSegment), byte(p.Acks.Blocks)}, p.Acks.Delay)).
		with(parameterIdle, be.AppendUint32(nil, uint32(min(p.IdleTimeout.Milliseconds(), math.MaxUint32)))).
		with(parameterReset, p.ResetToken[:])
	if p.Accepts.Any() {
		options = options.with(parameterStreams, append(be.AppendUint32(nil, p.Accepts.Streams), flagByte(p.Accepts.Datagrams)|flagByte(p.Accepts.EarlyData)<<1))
	}
	if p.ConfirmsEOF {
		options = options.with(parameterConfirms, nil)
	}
	return options
}

// WithUnknown adds a parameter that means nothing, chosen by a random ID, so that no
// peer comes to rely on knowing them all (RFC 9170 §3.3).
func (o Options) WithUnknown(random ConnID) Options {
	return o.with(parameterUnknown|optionKind(random[0]&0x0f), random[1:5])
}

// Parameters decodes and checks the peer's parameters.
func (o Options) Parameters() (p Parameters, err error) {
	var version uint32
	err = o.each(func(kind optionKind, value *reader) bool {
		switch kind {
		case parameterIdentity:
			version = value.uint32()
			copy(p.ID[:], value.bytes(len(p.ID)))
		case parameterLimits:
			p.Window, p.MaxPacket = units.Bytes(value.uint32()), units.Bytes(value.uint16())
		case parameterAcks:
			p.Acks = AckPolicy{PerSegment: value.byte() != 0, Blocks: int(value.byte()), Delay: value.duration()}
		case parameterStreams:
			streams, flags := value.uint32(), value.byte()
			p.Accepts = Multiplexing{Streams: streams, Datagrams: flags&1 != 0, EarlyData: flags&2 != 0}
		case parameterIdle:
			p.IdleTimeout = time.Duration(value.uint32()) * time.Millisecond
		case parameterReset:
			copy(p.ResetToken[:], value.bytes(len(p.ResetToken)))
		case parameterConfirms:
			p.ConfirmsEOF = true
		default:
			return false
		}
		return true
	})
	switch {
	case err != nil:
		return p, err
	case version != wire.Version, p.Window > MaxWindow, p.MaxPacket < BaseSize,
		p.Acks.Blocks > MaxBlocks, p.Acks.Delay > MaxAckDelay:
		return p, fmt.Errorf("%w: handshake parameters are missing or out of range", ErrMalformed)
	}
	return p, nil
}
