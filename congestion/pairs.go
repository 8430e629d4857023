package congestion

import "example.com/rudp/units"

// The steps of the score are log-likelihood ratios: of the pairs that lose one
// packet, a full queue drops the second in about seven of eight, and chance in half.
const (
	secondLost = +0.55
	firstLost  = -1.35

	crowdedScore = 3.5
	randomScore  = -2
	scoreLimit   = 6
)

// A pairTest tells loss by congestion from loss by chance, even where no queue
// can be seen: at a policer, or in a queue that others keep full all the time.
//
// Chance does not care how packets are spaced. But of two packets sent back to
// back into a full queue, the first takes the last free place and the second is
// dropped. This is Wald's sequential test on the pairs that lose exactly one.
type pairTest struct {
	score   float64
	burstAt units.Time
	inBurst int
}

func (p *pairTest) observe(f Fate, afterLoss bool) {
	if f.SentAt != p.burstAt {
		p.burstAt, p.inBurst = f.SentAt, 0
	}
	switch p.inBurst++; {
	case p.inBurst != 2 || f.Lost == afterLoss:
	case f.Lost:
		p.score = min(p.score+secondLost, scoreLimit)
	default:
		p.score = max(p.score+firstLost, -scoreLimit)
	}
}

func (p *pairTest) crowded() bool { return p.score > crowdedScore }
func (p *pairTest) random() bool  { return p.score < randomScore }

// answered asks for fresh evidence, after the window has been reduced.
func (p *pairTest) answered() { p.score = min(p.score, crowdedScore-1) }

// fade lets suspicion pass, after a round without loss.
func (p *pairTest) fade() { p.score = min(p.score, max(p.score-0.3, 0)) }
