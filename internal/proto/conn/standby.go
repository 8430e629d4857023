package conn

import (
	"slices"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/units"
)

const (
	// spareRate keeps the reader and small messages going.
	spareRate = 200 * units.Kbps
	// The sparing lasts for sparingPauses of the silent path's longest pause, within two bounds.
	// The lower is oneWaySparing if one direction of that path still works.
	sparingPauses = 4
	minSparing    = 500 * time.Millisecond
	oneWaySparing = 2 * time.Second
	maxSparing    = 4 * time.Second
)

func (c *Conn) sparing() bool { return c.several != nil && c.several.sparing }

// spareStandby holds a standby to spareRate while a path that it stands in for may only have paused.
func (c *Conn) spareStandby(now units.Time) {
	s := c.several
	s.sparing = c.best.effectiveRole() == packet.Standby && slices.ContainsFunc(c.paths, func(p *Path) bool { return c.mayHavePaused(now, p) })
	if s.sparing {
		c.space.LimitRate(spareRate)
	} else {
		c.space.LimitRate(0)
	}
}

// mayHavePaused reports whether a silent path may still answer for its flight. A link that
// pauses keeps its packets in order, and often goes on in the other direction.
func (c *Conn) mayHavePaused(now units.Time, p *Path) bool {
	state, since := p.monitor.State()
	_, owes := p.sender.SentAt(p.monitor.Echo(), 1)
	if state != path.Silent || !owes || p.monitor.Overtaken() || p.removed || p.effectiveRole() == packet.Standby {
		return false
	}
	least := minSparing
	if p.heardAt > since || c.space.NeedlessHandOver() {
		least = oneWaySparing
	}
	return now.Sub(since) < min(max(sparingPauses*p.longestPause, least), maxSparing)
}
