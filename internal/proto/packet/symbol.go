package packet

import (
	"encoding/binary"

	"example.com/rudp/internal/proto/erasure"
	"example.com/rudp/wire"
)

const (
	// CodeSize is what the flag Coded adds to a packet.
	CodeSize = 4 + 1
	// SymbolHeaderSize is what a symbol adds to its segment's data.
	SymbolHeaderSize = 2 + 4
	// ParityOverhead is what a coded segment must leave unused, for its parity to fit in a packet.
	ParityOverhead = CodeSize + SymbolHeaderSize

	codeParity = 0x80
)

// Content is what a segment holds, for the erasure code. A mixture counts as its highest part.
type Content uint8

const (
	// Expendable is datagrams that are to be sent once.
	Expendable Content = iota
	// Bulk is data whose loss costs time only if little follows it.
	Bulk
	// SmallDatagram is one whose loss holds up nothing else.
	SmallDatagram
	// Message is control pieces and small writes, whose loss costs a round trip.
	Message
)

// Code places a segment in its path's erasure code.
type Code struct {
	erasure.Window
	// Parity says that the data is a parity of the window. Otherwise the segment is its last symbol.
	Parity bool
}

func (c *Code) append(b []byte) []byte {
	count := byte(c.Count - 1)
	if c.Parity {
		count |= codeParity
	}
	return append(binary.BigEndian.AppendUint32(b, c.First), count)
}

func (c *Code) parse(r *reader) {
	c.First = r.uint32()
	count := r.byte()
	c.Count = int(count&^codeParity) + 1
	c.Parity = count&codeParity != 0
}

// AppendSymbol encodes what the erasure code protects of s.
func (s *Segment) AppendSymbol(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(b, uint16(len(s.Data))<<1|uint16(s.Flags&FIN))
	return append(binary.BigEndian.AppendUint32(b, uint32(s.Seq)), s.Data...)
}

// ParseSymbol decodes a symbol, which may be padded. Its position is the one nearest to near.
func ParseSymbol(symbol []byte, near wire.Seq) (s Segment, err error) {
	r := reader{rest: symbol}
	head := r.uint16()
	s.Flags = Flags(head) & FIN
	s.Seq = near.Expand(r.uint32())
	s.Data = r.bytes(int(head >> 1))
	return s, r.err
}
