package packet

import (
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf8"

	"example.com/rudp/wire"
)

// MaxReason is the longest reason that a reset carries, in bytes.
const MaxReason = 512

// Options is a list of encoded options, each a kind, a length and a value.
type Options []byte

// An optionKind with the top bit set must be understood; others may be skipped.
type optionKind byte

const (
	mustUnderstand optionKind = 0x80

	optionPadding   optionKind = 0x00
	optionToken     optionKind = 0x04
	optionArrival   optionKind = 0x05
	optionChallenge optionKind = 0x81
	optionResponse  optionKind = 0x82
	optionReset     optionKind = 0x83
	optionDiscarded optionKind = 0x84
	optionClosing   optionKind = 0x85
	optionUnread    optionKind = 0x86
	optionProbe     optionKind = 0x87
	optionShrink    optionKind = 0x88

	optionHeaderSize = 1 + 2
)

// PaddingOverhead is what an options section that holds only padding adds to it.
const PaddingOverhead = 2 + optionHeaderSize

func (o Options) with(kind optionKind, value []byte) Options {
	return append(binary.BigEndian.AppendUint16(append(o, byte(kind)), uint16(len(value))), value...)
}

// each calls visit with a reader over each option's value. An option that visit
// does not know is skipped, if its kind allows that.
func (o Options) each(visit func(kind optionKind, value *reader) (known bool)) error {
	list := reader{rest: o}
	for len(list.rest) > 0 {
		kind := optionKind(list.byte())
		value := reader{rest: list.bytes(int(list.uint16()))}
		if list.err != nil {
			return list.err
		}
		if !visit(kind, &value) && kind&mustUnderstand != 0 {
			return fmt.Errorf("%w: option %#x is required but unknown", ErrMalformed, byte(kind))
		}
		if value.err != nil {
			return value.err
		}
	}
	return nil
}

// Padding returns an option with n bytes that mean nothing.
func Padding(n int) Options { return Options(nil).with(optionPadding, make([]byte, n)) }

// A Nonce is the unpredictable value of a path challenge. Zero stands for none.
type Nonce uint64

// A Reset ends a connection.
type Reset struct {
	Code   uint32
	Reason string
}

// Control is what a segment's options say.
type Control struct {
	Challenge Nonce
	Response  Nonce
	// Arrival, unless zero, is the responder's clock when the challenge came, in microseconds.
	Arrival uint32
	Probe   *Probe
	Reset   *Reset
	Token   ResetToken // a client's; zero stands for none
	// Shrink says that the window of this packet's ACK takes the place of any larger one.
	Shrink bool
	Notice
}

// A Notice qualifies the ACK of its packet.
type Notice struct {
	// Discarded, unless zero, says that the ACK covers data which was thrown away
	// because its stream was closed. The stop pieces that name those streams lie
	// before this position.
	Discarded wire.Seq
	// Closing says why the reader has closed. The same reset follows its last data.
	Closing *Reset
	// Unread says that a reader which confirms its reading has closed too early.
	Unread bool
}

// Options encodes c.
func (c Control) Options() (o Options) {
	if c.Challenge != 0 {
		o = o.with(optionChallenge, binary.BigEndian.AppendUint64(nil, uint64(c.Challenge)))
	}
	if c.Response != 0 {
		o = o.with(optionResponse, binary.BigEndian.AppendUint64(nil, uint64(c.Response)))
	}
	if c.Arrival != 0 {
		o = o.with(optionArrival, binary.BigEndian.AppendUint32(nil, c.Arrival))
	}
	if c.Probe != nil {
		o = o.with(optionProbe, c.Probe.encode())
	}
	if c.Token != (ResetToken{}) {
		o = o.with(optionToken, c.Token[:])
	}
	if c.Reset != nil {
		o = o.with(optionReset, c.Reset.encode())
	}
	if c.Discarded != 0 {
		o = o.with(optionDiscarded, binary.BigEndian.AppendUint64(nil, uint64(c.Discarded)))
	}
	if c.Closing != nil {
		o = o.with(optionClosing, c.Closing.encode())
	}
	if c.Unread {
		o = o.with(optionUnread, nil)
	}
	if c.Shrink {
		o = o.with(optionShrink, nil)
	}
	return o
}

func (r *Reset) encode() []byte {
	return append(binary.BigEndian.AppendUint32(nil, r.Code), clip(r.Reason)...)
}

func (r *reader) reset() *Reset { return &Reset{Code: r.uint32(), Reason: clip(string(r.rest))} }

// Control decodes a segment's options.
func (o Options) Control() (c Control, err error) {
	err = o.each(func(kind optionKind, value *reader) bool {
		switch kind {
		case optionChallenge:
			c.Challenge = Nonce(value.uint64())
		case optionResponse:
			c.Response = Nonce(value.uint64())
		case optionArrival:
			c.Arrival = value.uint32()
		case optionProbe:
			c.Probe = value.probe()
		case optionToken:
			copy(c.Token[:], value.bytes(len(c.Token)))
		case optionReset:
			c.Reset = value.reset()
		case optionDiscarded:
			c.Discarded = wire.Seq(value.uint64())
		case optionClosing:
			c.Closing = value.reset()
		case optionUnread:
			c.Unread = true
		case optionShrink:
			c.Shrink = true
		default:
			return false
		}
		return true
	})
	return c, err
}

// clip makes a reason valid UTF-8 of at most MaxReason bytes.
func clip(reason string) string {
	reason = strings.ToValidUTF8(reason, string(utf8.RuneError))
	if len(reason) > MaxReason {
		reason = strings.ToValidUTF8(reason[:MaxReason], "")
	}
	return reason
}
