package path

import (
	"time"

	"example.com/rudp/units"
)

const (
	// burstTime is the most that a pacer saves up: twice what a timer may be late.
	burstTime = 2 * Granularity
	// maxPairSpacing keeps the cost of pairs under 1% where every one loses a packet.
	maxPairSpacing = 127
)

// A Pacer is a token bucket. It may go into debt by one packet, so that it need
// not know the next packet's size.
type Pacer struct {
	rate   units.Rate // 0 for no limit
	tokens float64
	at     units.Time
	spent  int // packets at that instant

	singles  int // packets that left alone since the last burst
	spacing  int // how many more than one of them go between two pairs
	previous struct {
		sentAt units.Time
		lost   bool
	}
}

// Refill brings the bucket up to now, and sets the rate from then on. A timer
// that is late by up to maxLate costs nothing.
func (p *Pacer) Refill(now units.Time, rate units.Rate, maxLate time.Duration) {
	saved := burstTime
	if !p.Ready() { // data was waiting, so whatever has piled up is a late timer's doing
		saved = max(saved, maxLate)
	}
	burst := float64(rate) * saved.Seconds()
	if p.rate == 0 {
		p.tokens = burst
	}
	if now != p.at { // a new rate takes back nothing that a late timer has just earned
		p.tokens = min(p.tokens+float64(p.rate)*now.Sub(p.at).Seconds(), burst)
	}
	if now != p.at && p.spent > 0 {
		p.singles++
		if p.spent > 1 {
			p.singles = 0
		}
		p.spent = 0
	}
	p.rate, p.at = rate, now
}

// Rate returns the rate in force, or 0 for no limit.
func (p *Pacer) Rate() units.Rate { return p.rate }

// CompletesPair reports whether a second packet may follow the one that has just
// left, ahead of its time. Which of a pair is lost tells a controller whether a
// queue is full.
func (p *Pacer) CompletesPair() bool { return p.spent == 1 && p.singles > p.spacing }

// OnFate takes in each packet's fate, in the order of sending. Pairs grow rare
// on a path that has room for the first packet and not for the second, but not while
// single packets are lost too: only pairs can show whether that is by chance.
func (p *Pacer) OnFate(sentAt units.Time, lost bool) {
	switch paired := sentAt == p.previous.sentAt; {
	case !paired && lost:
		p.spacing -= (p.spacing + 2) / 4
	case !paired, lost && p.previous.lost:
	case lost:
		p.spacing = min(2*p.spacing+8, maxPairSpacing)
	case p.previous.lost:
		p.spacing = 0
	default:
		p.spacing = max(p.spacing-1, 0)
	}
	p.previous.sentAt, p.previous.lost = sentAt, lost
}

// Ready reports whether a packet may leave.
func (p *Pacer) Ready() bool { return p.rate == 0 || p.tokens >= 0 }

// Debt returns what has left ahead of its time.
func (p *Pacer) Debt() units.Bytes {
	if p.Ready() {
		return 0
	}
	return units.Bytes(-p.tokens)
}

// Spend charges for a packet.
func (p *Pacer) Spend(n units.Bytes) {
	p.tokens -= float64(n)
	p.spent++
}

// ReadyAt returns when to try again. Waking sooner than a timer can would only
// shrink the batches.
func (p *Pacer) ReadyAt() units.Time {
	if p.Ready() {
		return p.at
	}
	wait := min(p.rate.TimeFor(units.Bytes(1-p.tokens)), time.Minute)
	return p.at.Add(max(wait, Granularity))
}
