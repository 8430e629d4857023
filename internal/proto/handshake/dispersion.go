package handshake

import (
	"cmp"
	"slices"
	"time"

	"example.com/rudp/units"
)

// minDispersed is the least data that is timed. Less would time the hosts, not the link.
const minDispersed = 512

// maxAsymmetry is how much faster than the way back the way there is believed to be.
const maxAsymmetry = 10

// readTogether is the least rate that packets show which one read brought.
const readTogether = 4 * units.Gbps

// A dispersion times packets that were sent back to back. They arrive no faster
// than the slowest link on their way carries them.
type dispersion struct {
	next     uint32 // the order that continues the run
	since    units.Time
	bytes    units.Bytes
	best     units.Rate
	reported units.Rate // the peer's best, which is of the way there
	lost     int        // of this end's first flight, before one was answered
	repeats  int        // of that flight, up to the one that was answered
}

// sample notes a packet.
func (d *dispersion) sample(now units.Time, order uint32, size units.Bytes) {
	if order == d.next && order > 0 {
		d.bytes += size
		if d.bytes < minDispersed {
			d.next++
			return
		}
		d.best = max(d.best, d.bytes.Per(max(now.Sub(d.since), time.Microsecond)))
	}
	d.next = order + 1
	d.since = now
	d.bytes = 0
}

// rate checks the two ends' measures against each other, for a host that was late to read
// sees packets arrive together.
func (d *dispersion) rate() units.Rate {
	rate := cmp.Or(d.reported, d.best)
	if rate >= readTogether {
		rate = d.best
	}
	if d.best > 0 {
		rate = min(rate, maxAsymmetry*d.best)
	}
	return rate
}

// repeatsNeeded counts losses in both directions as one.
func (d *dispersion) repeatsNeeded() int {
	if d.lost > 0 && d.best == 0 {
		return max(d.repeats, 1)
	}
	return d.repeats
}

// onHelloAnswered notes how many packets it took to get a hello across, by the order that
// the answer echoes. A server answers half a hello too, so the last answer counts.
func (h *Handshake) onHelloAnswered(echo int) {
	first := 0
	for first < len(h.sentAt) && h.sentAt[first] == h.sentAt[0] {
		first++
	}
	h.spread.lost = max(echo+1-first/h.copies, 0)
	h.session.Lossy = h.session.Lossy || h.spread.lost > 0
	h.spread.repeats = len(slices.Compact(slices.Clone(h.sentAt[:echo+1]))) - 1
}
