package congestion

import (
	"cmp"
	"math"
	"time"

	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

func resilientMaker() spec.Maker[constructor] {
	return spec.Maker[constructor]{
		Entry: catalog.Entry{Name: "resilient", Summary: "backs off for delay, and for loss above the path's own"},
		Make:  func(spec.Values) constructor { return newResilient },
	}
}

const (
	initialSegments = 32
	minSegments     = 4
	significant     = 2.5
	forever         = time.Duration(math.MaxInt64 / 4)
)

type round struct {
	all, short tally
	lo, hi     time.Duration
	limited    bool
	end        wire.Order
}

type resilient struct {
	sender        Sender
	window, boost float64
	base, top     time.Duration
	noise         time.Duration
	startup, dip  bool
	calm          int
	floor, recent tally
	floorBase     time.Duration
	round         round
	from          wire.Order
	prevLost      bool
	prevRTT       time.Duration
	saved         float64
	rate          units.Rate
	runAt         units.Time
	runGot        units.Bytes
	fates         int
	dark          bool
	rule          trace.Rule
}

func newResilient(s Sender, start Start) Controller {
	c := &resilient{sender: s, startup: true, base: forever}
	c.window = float64(cmp.Or(start.Window, initialSegments*s.MSS()))
	c.nextRound()
	c.round.end = wire.NoOrder
	if s.MinRTT() > 0 {
		c.onRTT(s.MinRTT())
	}
	return c
}

func (c *resilient) mss() float64 { return float64(c.sender.MSS()) }

func (c *resilient) epsilon() time.Duration { return max(time.Millisecond, c.base/40, c.noise/2) }

func (c *resilient) empty() bool { return c.round.lo < c.base+c.epsilon() }

func (c *resilient) checking() bool { return c.calm == 2 }

func (c *resilient) allowed() tally {
	t := tally{c.floor.runs, max(c.floor.chances, 1)}
	if c.empty() {
		t.runs = max(t.runs, t.chances*0.01)
	}
	return t
}

func (c *resilient) Limits() Limits {
	window, srtt := c.window, c.sender.SRTT()
	var pace units.Rate
	switch {
	case c.startup:
		pace = units.Bytes(2 * window).Per(srtt)
	case c.checking():
		window *= 1 - c.floor.rate()
		pace = units.Bytes(window).Per(min(c.base, srtt))
	default:
		pace = units.Bytes(1.2 * window).Per(srtt)
	}
	return Limits{Window: units.Bytes(max(window, minSegments*c.mss())), Pace: pace, Rule: c.rule}
}

func (c *resilient) onRTT(rtt time.Duration) {
	c.base = min(c.base, rtt)
	if c.floorBase == 0 || c.base < c.floorBase-c.epsilon() {
		c.floor, c.floorBase = tally{}, c.base
	}
}

func (c *resilient) OnAck(a Ack) {
	c.runGot += a.Delivered
	if a.RTT == 0 {
		return
	}
	c.onRTT(a.RTT)
	switch stretch := a.Now.Sub(c.runAt); {
	case !c.startup:
	case a.RTT < c.base+max(c.base/4, time.Millisecond) || a.Limited:
		c.runAt = 0
	case c.runAt == 0:
		c.runAt, c.runGot = a.Now, 0
	case stretch >= max(c.base/8, time.Millisecond) && c.runGot >= 16*c.sender.MSS():
		c.reduce(min(c.window, 1.15*float64(c.runGot.Per(stretch).Over(c.base))/(1-c.floor.rate())), "start-up filled the queue")
	}
}

func (c *resilient) OnSignal(s Signal) {
	switch s.Response {
	case Collapse:
		c.dark = true
	case Undo:
		c.dark = false
	}
}

func (c *resilient) reduce(window float64, rule trace.Rule) {
	c.window, c.rule = max(minSegments*c.mss(), window), rule
	c.boost, c.startup, c.calm, c.recent = 0, false, 2, tally{}
	c.nextRound()
	c.from, c.round.end = c.sender.NextOrder(), wire.NoOrder
}

func (c *resilient) nextRound() { c.round = round{lo: forever, end: c.sender.NextOrder()} }

func (c *resilient) OnFate(f Fate) {
	if c.dark {
		c.dark = false
		c.reduce(c.window/2, "blackout")
		c.boost = c.window / 4
	}
	chance, rtt := !c.prevLost, c.prevRTT
	if c.prevLost = f.Lost; !f.Lost {
		c.prevRTT = f.RTT
	}
	c.fates++
	if f.Order < c.from {
		return
	}
	if c.round.end == wire.NoOrder {
		c.round.end = c.sender.NextOrder()
	}
	if chance {
		c.round.all.count(f.Lost)
		if rtt <= c.base+max(time.Millisecond, (c.top-c.base)/2) {
			c.round.short.count(f.Lost)
		}
	}
	switch {
	case f.Limited:
		c.round.limited = true
	case c.startup:
		c.window += float64(f.Size)
	case !c.checking():
		c.window += (max(0.5, 16*c.sender.SRTT().Seconds())*c.mss() + c.boost) * float64(f.Size) / c.window
	}
	if f.Lost {
		return
	}
	c.round.lo, c.round.hi, c.top = min(c.round.lo, f.RTT), max(c.round.hi, f.RTT), max(c.top, f.RTT)
	early := !c.startup && c.calm == 0 && c.round.all.runs > 0 &&
		tally{c.round.all.runs, max(c.round.all.chances, c.window/c.mss()*(1-c.floor.rate()))}.excess(c.allowed()) > significant
	if f.Order+1 >= c.round.end || early {
		c.endRound(f)
	}
}

func (c *resilient) endRound(f Fate) {
	got, rate := float64(f.Delivered), f.Delivered.Per(f.Interval)
	if c.checking() {
		got /= 1 - c.floor.rate()
	}
	r := &c.round
	c.recent.merge(r.all, 400)
	congested := max(r.all.excess(c.allowed()), c.recent.excess(c.allowed())) > significant
	if c.startup {
		loose := tally{c.floor.runs + 0.02*c.floor.chances + 1, c.floor.chances}
		congested = c.fates > 2*initialSegments && (r.all.excess(loose) > significant || !r.limited && rate < 1.2*c.rate)
		c.rate = rate
	}
	if c.recent.excess(c.floor) < -3.5 {
		c.floor = c.recent
	} else if c.calm > 0 || c.startup && !congested {
		c.floor.merge(r.short, 2000)
	}
	if c.calm == 0 {
		c.top += (r.hi - c.top) / 8
	}
	c.noise, c.calm = r.hi-r.lo, max(0, c.calm-1)
	arriving := 1 - c.floor.rate()
	switch {
	case r.limited:
		got = c.window
	case c.startup:
		c.window = min(c.window, 4*got+initialSegments*c.mss())
	default:
		c.window = min(c.window, 2*got+minSegments*c.mss())
	}
	switch {
	case c.dip:
		c.dip, c.base, c.floorBase = false, r.lo, max(c.floorBase, r.lo)
		c.window = max(minSegments*c.mss(), min(c.saved, 1.15*float64(c.rate.Over(c.base))))
	case congested:
		c.reduce(min(max(float64(c.base)/float64(r.lo), 0.7), 0.9)*min(c.window, got/arriving), "loss above the floor")
		return
	case !c.startup && !r.limited && r.lo > c.base*8/5+2*time.Millisecond:
		c.dip, c.saved, c.rate = true, c.window, rate/units.Rate(arriving)
		c.reduce(min(c.window, 0.85*float64(c.rate.Over(c.base))), "standing queue")
		return
	case c.empty() && !r.limited:
		c.boost = min(max(c.boost*1.5, c.window/100), c.window/4)
	default:
		c.boost = 0
	}
	c.nextRound()
}
