package path

import (
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
)

// commonSizes are the UDP payloads of common paths over IPv6 and IPv4: jumbo
// frames, Ethernet, PPPoE, tunnels, and IPv6's minimum.
var commonSizes = [...]units.Bytes{8972, 8952, 1472, 1452, 1432, 1392, 1372, 1332, 1252, 1232}

const (
	ethernetPayload = 1472
	// probeRounds makes a search fail by chance less than once in 10,000 times
	// at 30% loss.
	probeRounds = 8
	// arrivalsPerProbe bounds what a search adds to a crowded link. The first probe is free.
	arrivalsPerProbe = 10
	// searchAgain is the first pause between searches. It doubles up to RFC 8899's
	// PMTU_RAISE_TIMER.
	searchAgain    = 5 * time.Second
	maxSearchAgain = 10 * time.Minute
)

// An MTUSearch finds the largest packet that a path carries (RFC 8899).
//
// A lost probe proves nothing on a lossy path, so the search never concludes
// from one. It tries all likely sizes side by side, and takes whichever arrives.
type MTUSearch struct {
	size    units.Bytes // known to pass
	ceiling units.Bytes // 0 until a search begins
	fixed   bool
	passed  int64 // packets of the base size or more that have arrived

	rounds  int
	due     units.Bytes // the next probe of this round, or 0
	roundAt units.Time
	heard   bool // an ACK came since the last round, so that round had its chance
	pause   time.Duration
	credit  int // arrivals that no probe has used up

	// Packets above the base size that were sent since one arrived.
	doubted      int
	doubtedSize  units.Bytes // of the latest of them
	doubtedSince units.Time
}

func newMTUSearch() MTUSearch {
	return MTUSearch{size: packet.BaseSize, heard: true, pause: searchAgain, credit: arrivalsPerProbe}
}

// Size returns the largest UDP payload that is known to pass.
func (m *MTUSearch) Size() units.Bytes { return m.size }

// Passed grows with each packet that arrives and has the size which every path must carry, or more.
func (m *MTUSearch) Passed() int64 { return m.passed }

// OnAck notes that the peer answers, so that the latest probes had their chance.
func (m *MTUSearch) OnAck() { m.heard = true }

// NextProbe returns the size of a probe to send now, or 0.
func (m *MTUSearch) NextProbe(now units.Time, roundTime time.Duration, ceiling func() units.Bytes) units.Bytes {
	if m.credit < arrivalsPerProbe {
		return 0
	}
	if m.due <= m.size {
		if m.fixed || now < m.roundAt || !m.heard {
			return 0
		}
		if m.rounds == 0 {
			m.ceiling = ceiling()
		}
		m.due = m.ceiling
		m.heard = false
		m.roundAt = now.Add(roundTime)
		m.rounds++
		if m.rounds == probeRounds || m.ceiling <= m.size {
			m.rounds = 0
			m.roundAt = now.Add(m.pause)
			m.pause = min(2*m.pause, maxSearchAgain)
		}
		if m.due <= m.size {
			return 0
		}
	}
	probe := m.due
	m.due, m.credit = 0, m.credit-arrivalsPerProbe
	for _, size := range commonSizes {
		if size < probe {
			m.due = size
			break
		}
	}
	if m.rounds == 1 && m.due < ethernetPayload { // most paths carry the first guess
		m.due = 0
	}
	return probe
}

// OnProbed notes that a probe has arrived.
func (m *MTUSearch) OnProbed(size units.Bytes) {
	m.size = max(m.size, size)
	m.OnArrived(size)
}

// OnArrived earns a part of a probe, and clears the doubt if a packet as large as the doubted ones has passed.
func (m *MTUSearch) OnArrived(size units.Bytes) {
	m.credit = min(m.credit+1, len(commonSizes)*arrivalsPerProbe)
	if size >= packet.BaseSize {
		m.passed++
	}
	if size >= m.doubtedSize {
		m.doubted, m.doubtedSize = 0, 0
	}
}

// fallBack starts afresh from the base size, but with no free probe: at a slow pace,
// one after each timeout would leave no room for data.
func (m *MTUSearch) fallBack() {
	credit := m.credit
	*m = newMTUSearch()
	m.credit = credit
}

// OnRepeatedTimeout falls back too, for an algorithm that backs off sends too
// little for OnSent to tell.
func (m *MTUSearch) OnRepeatedTimeout() {
	if !m.fixed && m.size > packet.BaseSize {
		m.fallBack()
	}
}

// OnSent notes a data packet, and falls back to the base size if packets like
// it have vanished for longer than the timeout (RFC 8899 §4.3). A false alarm costs
// little: the next search restores the size in a round trip.
func (m *MTUSearch) OnSent(now units.Time, size units.Bytes, timeout time.Duration) {
	// A repair may be a little shorter than the lost packet, to leave room for a parity.
	if m.fixed || size <= packet.BaseSize || size+packet.ParityOverhead < m.doubtedSize {
		return
	}
	m.doubtedSize = size
	m.doubted++
	if m.doubted == 1 {
		m.doubtedSince = now
	}
	if m.doubted > 4 && now.Sub(m.doubtedSince) > timeout {
		m.fallBack()
	}
}
