package packet

import (
	"encoding/binary"
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// Limits of the ACK section.
const (
	MaxBlocks       = 16
	MaxHistoryWords = 96
	MaxWindow       = units.GiB
)

const (
	segmentHeaderSize = 1 + 4
	ackHeaderSize     = 4 + 4 + 4 + 4 + 1 + 1 + 1
)

// Flags are the first sealed byte of a Stream packet.
type Flags byte

const (
	// FIN ends the stream after this segment's data.
	FIN Flags = 1 << iota
	// HasAck announces the ACK section.
	HasAck
	// HasOptions announces the options section.
	HasOptions
	// Ping asks for an ACK at once.
	Ping
	// NoMore says that the reader has closed, so that this packet's ACK is final.
	NoMore
	// Settled says that the sending half needs no further ACK.
	Settled
	// Coded announces the segment's place in the erasure code.
	Coded
	// Wide announces the high bits of the sequence number and of the cumulative ACK.
	// One path may hold a packet up for as long as another takes to wrap the low bits.
	Wide
)

const (
	// WideSize is what the flag Wide adds to a packet.
	WideSize = 2 + 2
	// eraBits are the low bits of a position that the fields of Wide leave out.
	eraBits = 30
)

// inEra returns the middle of the nearest 2^eraBits positions that have these high bits.
func inEra(near wire.Seq, high uint16) wire.Seq {
	era := near >> eraBits
	era += wire.Seq(int16(high - uint16(era)))
	return era<<eraBits + 1<<(eraBits-1)
}

const (
	ackDuplicate = 1 << iota
	ackDSACK
	ackEcho
	ackMarks
	ackECT
	ackTimes

	knownAckFlags = ackTimes<<1 - 1
)

// A Segment is the sealed part of a Stream packet.
type Segment struct {
	Flags   Flags
	Seq     wire.Seq
	Code    Code    // with Coded
	Ack     Ack     // with HasAck
	Options Options // with HasOptions
	Data    []byte
}

// Range returns the positions that the segment takes, its FIN included.
func (s *Segment) Range() wire.Range {
	return wire.Range{Start: s.Seq, End: s.Seq + wire.Seq(len(s.Data)) + wire.Seq(s.Flags&FIN)}
}

// An Ack is the ACK section of a segment.
type Ack struct {
	Cumulative wire.Seq
	Window     units.Bytes // from Cumulative
	Echo       wire.Order  // wire.NoOrder before any packet has asked for an ACK
	Delay      time.Duration
	Duplicate  bool         // in the sense of RFC 5681 §2
	DSACK      bool         // Blocks[0] arrived twice (RFC 2883)
	Blocks     []wire.Range // RFC 2018
	// History tells which packets arrived. Its last word covers the 64 orders
	// that share Echo/64, bit i standing for the order that is i modulo 64.
	History []uint64
	// Times tells when the latest packets arrived.
	Times Times

	ECT   bool   // the echoed packet arrived as ECT(0) or CE
	Marks uint32 // how many packets have arrived as CE; it wraps
}

// Size returns the length of the encoded section.
func (a *Ack) Size() int {
	size := ackHeaderSize + 8*len(a.Blocks) + 8*len(a.History) + a.Times.size()
	if a.Marks != 0 {
		size += 4
	}
	return size
}

// HistoryStart returns the first order that History covers.
func (a *Ack) HistoryStart() wire.Order { return (a.Echo>>6 + 1 - wire.Order(len(a.History))) << 6 }

// Append encodes s.
func (s *Segment) Append(b []byte) []byte {
	b = append(b, byte(s.Flags))
	if s.Flags&Wide != 0 {
		b = binary.BigEndian.AppendUint16(b, uint16(s.Seq>>eraBits))
		b = binary.BigEndian.AppendUint16(b, uint16(s.Ack.Cumulative>>eraBits))
	}
	b = binary.BigEndian.AppendUint32(b, uint32(s.Seq))
	if s.Flags&Coded != 0 {
		b = s.Code.append(b)
	}
	if s.Flags&HasAck != 0 {
		b = s.Ack.append(b)
	}
	if s.Flags&HasOptions != 0 {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(s.Options))), s.Options...)
	}
	return append(b, s.Data...)
}

func (a *Ack) append(b []byte) []byte {
	var flags byte
	if a.Duplicate {
		flags |= ackDuplicate
	}
	if a.DSACK {
		flags |= ackDSACK
	}
	if a.Echo != wire.NoOrder {
		flags |= ackEcho
	}
	if a.Marks != 0 {
		flags |= ackMarks
	}
	if a.ECT {
		flags |= ackECT
	}
	if len(a.Times.Runs) > 0 {
		flags |= ackTimes
	}
	b = binary.BigEndian.AppendUint32(b, uint32(a.Cumulative))
	b = binary.BigEndian.AppendUint32(b, uint32(a.Window))
	b = binary.BigEndian.AppendUint32(b, uint32(a.Echo))
	b = append(appendDuration(b, a.Delay), flags, byte(len(a.Blocks)), byte(len(a.History)))
	for _, block := range a.Blocks {
		b = binary.BigEndian.AppendUint32(b, uint32(block.Start))
		b = binary.BigEndian.AppendUint32(b, uint32(block.End))
	}
	for _, word := range a.History {
		b = binary.BigEndian.AppendUint64(b, word)
	}
	if a.Marks != 0 {
		b = binary.BigEndian.AppendUint32(b, a.Marks)
	}
	return a.Times.append(b, a.Echo)
}

// Anchors are the full-width values near which a segment's 32-bit fields lie.
type Anchors struct {
	Received wire.Seq   // the next byte expected from the peer
	Sent     wire.Seq   // the oldest byte that the peer has not acknowledged
	Order    wire.Order // of the next packet to the peer
}

// Parse decodes body into s. It reuses the slices of s.Ack, and s.Options and
// s.Data point into body.
func (s *Segment) Parse(body []byte, near Anchors) error {
	r := reader{rest: body}
	s.Flags = Flags(r.byte())
	if s.Flags&Wide != 0 {
		near.Received = inEra(near.Received, r.uint16())
		near.Sent = inEra(near.Sent, r.uint16())
	}
	s.Seq = near.Received.Expand(r.uint32())
	s.Code.Parity = false
	if s.Flags&Coded != 0 {
		s.Code.parse(&r)
	}
	if s.Flags&(NoMore|HasAck) == NoMore {
		return ErrMalformed
	}
	if s.Flags&HasAck != 0 && !s.Ack.parse(&r, near) {
		return ErrMalformed
	}
	s.Options = nil
	if s.Flags&HasOptions != 0 {
		s.Options = r.bytes(int(r.uint16()))
	}
	s.Data = r.rest
	return r.err
}

func (a *Ack) parse(r *reader, near Anchors) (ok bool) {
	a.Cumulative = near.Sent.Expand(r.uint32())
	a.Window = units.Bytes(r.uint32())
	a.Echo = near.Order.Expand(r.uint32())
	a.Delay = r.duration()
	flags := r.byte()
	blocks := r.byte()
	words := r.byte()
	a.Duplicate, a.DSACK = flags&ackDuplicate != 0, flags&ackDSACK != 0
	if flags&ackEcho == 0 {
		a.Echo = wire.NoOrder
	}
	switch {
	case flags&^knownAckFlags != 0, a.Window > MaxWindow, blocks > MaxBlocks, words > MaxHistoryWords,
		a.DSACK && blocks == 0, words > 0 && a.Echo < 0:
		return false
	}
	a.Blocks, a.History = a.Blocks[:0], a.History[:0]
	for range blocks {
		block := wire.Range{Start: near.Sent.Expand(r.uint32()), End: near.Sent.Expand(r.uint32())}
		if block.Empty() {
			return false
		}
		a.Blocks = append(a.Blocks, block)
	}
	for range words {
		a.History = append(a.History, r.uint64())
	}
	a.ECT, a.Marks = flags&ackECT != 0, 0
	if flags&ackMarks != 0 {
		a.Marks = r.uint32()
	}
	a.Times.Runs = a.Times.Runs[:0]
	return flags&ackTimes == 0 || a.Times.parse(r, a.Echo)
}
