package conn

import (
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// OnECN takes the ECN field of the authentic packet that Receive has just taken in.
func (c *Conn) OnECN(now units.Time, receipt *Receipt, field wire.ECN) {
	if c.closing.err == nil {
		receipt.Path.acker.OnECN(now, receipt.order, field)
	}
}

// Backdate says when the datagram of the latest Receive really arrived. The peer
// would take a host that is late to read for a link that stalls.
func (c *Conn) Backdate(arrived units.Time) {
	if c.receipt.Authentic {
		c.receipt.Path.acker.Backdate(arrived, c.receipt.order)
	}
}
