package path

import (
	"math"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/retry"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const (
	// firstProbeGap is the least wait for the answer to a probe.
	firstProbeGap = 100 * time.Millisecond
	// fullTries is how many probes of full size an address gets after its last answer.
	fullTries = 3
	// probeMemory is how many probes may be on their way at once.
	probeMemory = 8
)

// A State says whether a path works.
type State uint8

const (
	// Probing lasts until the path has carried a packet of full size.
	Probing State = iota
	// Working means that it answers in time.
	Working
	// Silent means that it has worked, and that an answer is overdue.
	Silent
)

// A Monitor is a path's test of liveness, and the loop that probes it until it answers.
//
// Each probe is a challenge, for only that shows that the peer receives at the path's
// address. Probes are small until one is answered, so that a stranger's address gets
// little. A path works once it has carried one of full size (RFC 9000 §8.2.1).
type Monitor struct {
	state State
	since units.Time // of the state

	asked, answered wire.Order // the newest packet that wants an ACK, and the newest echoed
	owedSince       units.Time // units.Never while no answer is owed
	answeredAt      units.Time

	firstNonce packet.Nonce // each probe's is one more than the last
	probes     *[probeMemory]Probe
	count      int // of probes
	wanted     int // probing goes on until this probe or a later one is answered; -1 for none
	fullLeft   int // probes of full size that may be sent without a further answer
	fullRounds int // that small answers have allowed in this state
	probeAt    units.Time
	askedAt    units.Time // when this round of probes began
	train      train
}

// A Probe is one challenge.
type Probe struct {
	Nonce  packet.Nonce
	SentAt units.Time
	// Full says that it is padded to the size which every path must carry.
	Full bool
	// Edition is that of the announcement which it carries, or 0.
	Edition uint32
}

// A train is the probes that left at one time.
type train struct {
	sentAt  units.Time
	answers int
	arrival uint32 // of the latest, on the peer's clock
	widest  uint32 // gap between two arrivals
}

// NewMonitor returns the monitor of a path in a state.
func NewMonitor(now units.Time, state State) Monitor {
	return Monitor{
		state: state, since: now, asked: wire.NoOrder, answered: wire.NoOrder, owedSince: units.Never, answeredAt: now,
		wanted: -1, probeAt: units.Never,
	}
}

// State returns the path's state, and since when it holds.
func (m *Monitor) State() (State, units.Time) { return m.state, m.since }

// Working reports whether the path answers in time.
func (m *Monitor) Working() bool { return m.state == Working }

// Echo returns the newest packet that the peer has acknowledged.
func (m *Monitor) Echo() wire.Order { return m.answered }

// AnsweredAt returns when the peer last answered.
func (m *Monitor) AnsweredAt() units.Time { return m.answeredAt }

// OnSent notes a packet that the peer must acknowledge.
func (m *Monitor) OnSent(now units.Time, order wire.Order) {
	m.asked = order
	m.owedSince = min(m.owedSince, now)
}

// OnEcho notes an ACK.
func (m *Monitor) OnEcho(now units.Time, order wire.Order) {
	if order <= m.answered {
		return
	}
	m.answered, m.answeredAt = order, now
	m.owedSince = now
	if order >= m.asked {
		m.owedSince = units.Never
	}
}

// Forgive notes that nothing which is unanswered needs an answer any more.
func (m *Monitor) Forgive() { m.asked, m.owedSince = m.answered, units.Never }

// OwedSince returns since when a working path has owed an answer, or units.Never.
func (m *Monitor) OwedSince() units.Time {
	if m.state != Working {
		return units.Never
	}
	return m.owedSince
}

// Enter changes the state.
func (m *Monitor) Enter(now units.Time, state State) {
	m.state, m.since = state, now
	m.fullRounds = 0
}

// Overtaken reports whether a path that does not work has answered a small probe, which
// left after the packets that it owes.
func (m *Monitor) Overtaken() bool { return m.fullRounds > 0 }

// SmallOnly reports whether the path has answered small probes, again and again between several of full size that it has not.
func (m *Monitor) SmallOnly() bool { return m.fullRounds > 2 }

// OnProven notes that the peer receives at the path's address.
func (m *Monitor) OnProven() { m.fullLeft = fullTries }

// Ask starts to probe at once, and goes on until a probe from now on is answered.
func (m *Monitor) Ask(now units.Time) {
	m.wanted = m.count
	m.probeAt, m.askedAt = now, now
}

// InTrain reports whether the next probe may leave with the one before. A new path's first
// probes of full size do, so that their answers time its slowest link.
func (m *Monitor) InTrain() bool {
	return m.state == Probing && m.fullRounds <= 1 && m.fullLeft > 0 && m.fullLeft < fullTries
}

// OnArrival notes when a probe reached the peer, in microseconds on its clock. At the end of a train it
// returns the rate of the slowest link, and else 0. The widest gap counts, as a busy host shortens gaps.
func (m *Monitor) OnArrival(probe Probe, arrival uint32) units.Rate {
	t := &m.train
	if t.answers == 0 || probe.SentAt != t.sentAt {
		*t = train{sentAt: probe.SentAt, arrival: arrival}
	}
	t.answers++
	t.widest = max(t.widest, arrival-t.arrival)
	t.arrival = arrival
	if t.answers != fullTries || t.widest == 0 || t.widest > math.MaxInt32 { // the last is a probe that was overtaken
		return 0
	}
	return units.Bytes(packet.BaseSize).Per(time.Duration(t.widest) * time.Microsecond)
}

// Asking reports whether the path is being probed.
func (m *Monitor) Asking() bool { return m.wanted >= 0 }

// Hasten brings the next probe forward, on a sign that the path may work.
func (m *Monitor) Hasten(now units.Time) {
	if m.Asking() {
		m.probeAt = min(m.probeAt, now)
	}
}

// ProbeAt returns when to call NextProbe.
func (m *Monitor) ProbeAt() units.Time { return m.probeAt }

// NextProbe commits to a probe. Those after it are at least minGap and at most maxGap apart.
func (m *Monitor) NextProbe(now units.Time, minGap, maxGap time.Duration) *Probe {
	if m.probes == nil {
		m.probes, m.firstNonce = new([probeMemory]Probe), newNonce()>>1
	}
	probe := &m.probes[m.count%probeMemory]
	*probe = Probe{Nonce: m.firstNonce + packet.Nonce(m.count) + 1, SentAt: now, Full: m.state != Working && m.fullLeft > 0}
	m.count++
	if probe.Full {
		m.fullLeft--
	}
	m.probeAt = retry.At(m.askedAt.Add(-2*firstProbeGap), now, max(minGap, firstProbeGap), maxGap)
	m.owedSince = min(m.owedSince, now)
	return probe
}

// OnResponse returns the probe that a response answers, if it answers one.
func (m *Monitor) OnResponse(now units.Time, nonce packet.Nonce) (probe Probe, ok bool) {
	number := int(nonce - m.firstNonce - 1)
	if m.probes == nil || number < 0 || m.probes[number%probeMemory].Nonce != nonce {
		return probe, false
	}
	probe, m.probes[number%probeMemory] = m.probes[number%probeMemory], Probe{}
	m.answeredAt = now
	if probe.Full {
		m.asked = m.answered // it has overtaken whatever went before
	}
	if m.asked <= m.answered {
		m.owedSince = units.Never
	}
	switch {
	case m.state != Working && !probe.Full:
		m.onReachable(now)
	case number >= m.wanted:
		m.wanted, m.probeAt = -1, units.Never
	}
	return probe, true
}

// onReachable lets a probe of full size follow a small one that was answered.
func (m *Monitor) onReachable(now units.Time) {
	if m.fullLeft > 0 {
		return
	}
	m.fullLeft = fullTries
	m.fullRounds++
	m.probeAt = min(m.probeAt, now)
}
