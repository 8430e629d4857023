package sequence

import (
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A goodputMeter measures how fast data reaches the peer. The sent packets' samples
// would not do, for they count a short segment as a full one.
type goodputMeter struct {
	rate  units.Rate
	since units.Time
	bytes units.Bytes // since then
	total units.Bytes
}

// restart leaves out a pause in which there was nothing to deliver.
func (m *goodputMeter) restart(now units.Time) { m.since, m.bytes = now, 0 }

func (m *goodputMeter) onAck(now units.Time, covered []wire.Range, rtt time.Duration) {
	for _, r := range covered {
		m.bytes += r.Len()
		m.total += r.Len()
	}
	if span := now.Sub(m.since); len(covered) > 0 && span >= rtt {
		m.rate = m.bytes.Per(span)
		m.restart(now)
	}
}
