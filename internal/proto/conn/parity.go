package conn

import (
	"fmt"

	"example.com/rudp/internal/pages"
	"example.com/rudp/internal/proto/erasure"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/sequence"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// handshakePackets is about how many a handshake has.
const handshakePackets = 10

// estimateLoss decides what is coded in a round of sending. A loss in the handshake counts,
// so that the first flight is protected too.
func (c *Conn) estimateLoss(now units.Time, p *Path) {
	peer := c.peerPackets(p)
	if p.lossyHandshake {
		peer.Packets += handshakePackets
		peer.Lost++
	}
	p.sender.EstimateLoss(now, peer)
	if c.mux != nil {
		c.mux.Isolate = p.sender.CodesOnlyMessages()
	}
}

// sendParities sends what is due of the erasure code.
func (c *Conn) sendParities(now units.Time, p *Path, b *packet.Batch) {
	for !b.Full() {
		parity, ok := p.sender.NextParity(now)
		if !ok {
			return
		}
		seg := c.begin(packet.Coded, c.space.Max())
		seg.Code = packet.Code{Window: parity.Window, Parity: true}
		seg.Data = parity.Data
		c.emit(p, b, parity.Order, wire.Range{}, false)
	}
}

// encode puts the data of some positions in c.outgoing, and makes that the path's next symbol.
func (c *Conn) encode(p *Path, next *sequence.Outgoing, content packet.Content, data wire.Range) {
	seg := &c.outgoing
	symbol := make([]byte, packet.SymbolHeaderSize, packet.SymbolHeaderSize+next.Size)
	if !data.Empty() {
		seg.Data = c.streams.Append(symbol, data, next.Resent)[len(symbol):]
	}
	seg.Flags |= packet.Coded
	seg.Code = packet.Code{Window: p.sender.AddSymbol(next, content, seg.AppendSymbol(symbol[:0]))}
}

// A decoder rebuilds a path's lost segments. Repairs would bring them too, so it lives
// on spare memory, and only while data comes.
type decoder struct {
	erasure.Decoder
	account *pages.Account
	symbol  []byte // scratch
}

func (p *Path) dropDecoder() {
	if p.decoder != nil {
		p.decoder.account.Set(0)
		p.decoder = nil
	}
}

// acceptCoded takes a segment with the flag Coded, and then the segments that it reveals.
func (c *Conn) acceptCoded(now units.Time, p *Path, order wire.Order, seg *packet.Segment) error {
	if seg.Code.Parity {
		p.acker.OnEmpty(now, order, false)
	} else if err := c.acceptSegment(now, p, order, seg); err != nil || p.acker.Packets().Fresh(order) {
		return err // the history must not vouch for a refused packet on account of what it reveals
	}
	for _, symbol := range c.decode(p, order, seg) {
		rebuilt, err := packet.ParseSymbol(symbol, seg.Seq)
		if err != nil {
			return fmt.Errorf("%w: its parity gave a %w", packet.ErrProtocol, err)
		}
		rebuilt.Code.Parity = true
		if err := c.acceptSegment(now, p, order, &rebuilt); err != nil {
			return err
		}
	}
	return nil
}

func (c *Conn) decode(p *Path, order wire.Order, seg *packet.Segment) (symbols [][]byte) {
	budget := c.config.Stream.Budget
	if budget.Spare() <= 0 || !c.receiving() {
		p.dropDecoder()
		return nil
	}
	if p.decoder == nil {
		p.decoder = &decoder{account: budget.NewAccount()}
	}
	d := p.decoder
	if seg.Code.Parity {
		symbols = d.AddParity(seg.Code.Window, uint32(order), seg.Data)
	} else {
		d.symbol = seg.AppendSymbol(d.symbol[:0])
		symbols = d.AddSource(seg.Code.Window, d.symbol)
	}
	d.account.Set(units.Bytes(d.Size()))
	return symbols
}
