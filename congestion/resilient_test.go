package congestion

import (
	"testing"
	"time"

	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// plain holds 100 packets.
var plain = bottleneck{rate: 2000, rtt: 50 * milli}

func (b bottleneck) with(change func(*bottleneck)) bottleneck {
	change(&b)
	return b
}

func TestResilientsFirstWindow(t *testing.T) {
	for name, c := range map[string]struct {
		rtt       time.Duration
		handshake Handshake
		want      float64
	}{
		"nothing known":        {100 * milli, Handshake{}, 20},
		"a short path":         {20 * milli, Handshake{Rate: 8 * units.Mbps}, 14.9},
		"a long, thin one":     {600 * milli, Handshake{Rate: 8 * units.Mbps}, 53.7},
		"a long, fast one":     {600 * milli, Handshake{Rate: 200 * units.Mbps}, 1342.9},
		"a short, fast one":    {20 * milli, Handshake{Rate: 200 * units.Mbps}, float64(maxFirstRate.Over(20*milli)) / rigSize},
		"one too fast to time": {20 * milli, Handshake{Rate: units.Gbps}, 20},
		"a slow link":          {100 * milli, Handshake{Rate: 100 * units.Kbps}, fewSegments},
		"a repeated handshake": {100 * milli, Handshake{Rate: units.Gbps, Repeats: 3}, 5},
	} {
		within(t, name, startRig(bottleneck{rtt: c.rtt}, Start{Handshake: c.handshake}).c.window, c.want-0.1, c.want+0.1)
	}
}

func TestResilientsSlowStartStopsAtTheLinksRate(t *testing.T) {
	r := newRig(bottleneck{rate: 2000, rtt: 200 * milli, buffer: 50 * milli})
	within(t, "drops", r.run(3*time.Second).drops, 0, 0.01)
	within(t, "use", r.run(time.Second).use, 0.93, 1.05)
}

func TestResilientsSlowStartOutlastsRandomLoss(t *testing.T) {
	r := newRig(plain.with(func(b *bottleneck) { b.loss = 0.1 }))
	r.run(600 * milli)
	within(t, "use", r.run(time.Second).use, 0.9, 1.05)
}

func TestResilientFillsALinkAndKeepsItsQueueShort(t *testing.T) {
	for name, c := range map[string]struct {
		change            func(*bottleneck)
		use, queue, drops float64
	}{
		"a deep buffer":      {func(*bottleneck) {}, 0.98, 5, 0},
		"a shallow one":      {func(b *bottleneck) { b.buffer = 2 * milli }, 0.94, 2, 0.02},
		"heavy loss":         {func(b *bottleneck) { b.loss = 0.25 }, 0.96, 5, 0},
		"a policer":          {func(b *bottleneck) { b.policer = 400 }, 0.96, 1, 0.05},
		"a near policer":     {func(b *bottleneck) { b.policer, b.rtt = 400, 2*milli }, 0.93, 1, 0.08},
		"clumps of ACKs":     {func(b *bottleneck) { b.clump = 80 * milli }, 0.96, 8, 0},
		"batches of packets": {func(b *bottleneck) { b.batch, b.loss = 20*milli, 0.02 }, 0.98, 100, 0},
		"a lying receiver":   {func(b *bottleneck) { b.lying, b.buffer = true, 20*milli }, 0.9, 20, 0.03},
		"an AQM":             {func(b *bottleneck) { b.aqm = 0.1 }, 0.95, 5, 0.02},
	} {
		s := newRig(plain.with(c.change)).settled()
		within(t, name+": use", s.use, c.use, 1.02)
		within(t, name+": queue", s.queue, 0, c.queue)
		within(t, name+": drops", s.drops, 0, c.drops)
	}
}

func TestResilientFollowsChanges(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*bottleneck)
		within time.Duration
		use    float64
	}{
		"a faster link":           {func(b *bottleneck) { b.rate *= 4 }, 2 * time.Second, 0.92},
		"a slower link":           {func(b *bottleneck) { b.rate /= 4 }, time.Second, 0.92},
		"a longer route":          {func(b *bottleneck) { b.rtt *= 3 }, 3 * time.Second, 0.92},
		"a slightly longer one":   {func(b *bottleneck) { b.others, b.rate = 3*milli, 4*b.rate }, 3 * time.Second, 0.92},
		"a queue on the way back": {func(b *bottleneck) { b.back = 200 * milli }, time.Second, 0.92},
		"heavier loss":            {func(b *bottleneck) { b.loss = 0.15 }, 6 * time.Second, 0.92},
	} {
		r := newRig(plain.with(func(b *bottleneck) { b.loss = 0.02 }))
		r.run(5 * time.Second)
		c.change(&r.bottleneck)
		r.run(c.within)
		s := r.run(3 * time.Second)
		within(t, name+": use", s.use, c.use, 1.03)
		within(t, name+": queue", s.queue, 0, 15)
	}
}

// CUBIC's window is about 1.2 over the root of the loss rate.
func TestResilientTakesCUBICsShareOfAQueueThatOthersKeep(t *testing.T) {
	r := newRig(bottleneck{rate: 20000, rtt: 50 * milli})
	r.run(100 * milli)
	r.others, r.aqm = 30*milli, 0.01
	r.run(5 * time.Second)
	s := r.run(time.Minute)
	within(t, "packets in a round trip", s.sent*ratio(r.rtt+r.others, r.rtt), 8, 14)
	within(t, "the loss taken for random", r.c.loss.lost, 0, 0)
	within(t, "the queue tolerated, in ms", ratio(r.c.probe.tolerated, milli), 16, 64)
}

func TestResilientsProbeEndsByWhetherTheQueueDrains(t *testing.T) {
	for _, drains := range []bool{true, false} {
		r := newRig(bottleneck{rate: 20000, rtt: 50 * milli})
		r.run(120 * milli)
		r.others = 100 * milli
		for !r.c.probe.active && r.now < units.Time(time.Second) {
			r.run(milli)
		}
		before := r.c.friendly.window
		if drains {
			r.others = 0
		} else {
			r.others = 150 * milli
		}
		for r.c.probe.active {
			r.run(milli)
		}
		if !drains && r.c.window < before || (r.c.probe.tolerated == 0) != drains {
			t.Errorf("drains %v: the window went from %.0f to %.0f, and %v is tolerated", drains, before, r.c.window, r.c.probe.tolerated)
		}
	}
}

func TestResilientFallsFarBelowAPacketARoundTrip(t *testing.T) {
	r := newRig(plain)
	r.run(200 * milli)
	r.others, r.aqm = 30*milli, 0.5
	r.run(10 * time.Second)
	within(t, "at 50% loss", r.run(time.Minute).sent, 0.01, 0.3)
	r.aqm = 0.05
	r.run(20 * time.Second)
	within(t, "at 5% loss", r.run(20*time.Second).sent, 1.5, 4)
}

func TestResilientCutsToWhatArrivesWhenMostIsLost(t *testing.T) {
	r := newRig(plain.with(func(b *bottleneck) { b.buffer = 2 * milli }))
	r.run(2 * time.Second)
	r.policer = 200
	r.run(4 * r.rtt)
	within(t, "segments", r.c.window, 5, 15)
}

func TestResilientSlowsDownInSilenceUntilItIsAnswered(t *testing.T) {
	r := newRig(plain)
	r.run(time.Second)
	pace := func() float64 { return float64(r.c.Limits().Pace) }
	r.c.OnAck(Ack{Now: r.now})
	before := pace()
	for range 4 {
		r.c.OnSignal(Signal{Response: Restart})
	}
	within(t, "after four timeouts", pace()/before, 0.125, 0.125)
	for range 2000 {
		r.c.OnSignal(Signal{Response: Restart})
	}
	within(t, "the slowest pace", pace(), rigSize/4, rigSize/4)
	r.c.OnAck(Ack{Now: r.now})
	within(t, "after an ACK of nothing", pace()/before, 1, 1)
}

func TestResilientLeavesAnUnusedWindowAloneUnlessMostIsLost(t *testing.T) {
	r := newRig(plain.with(func(b *bottleneck) { b.idle, b.loss = true, 0.1 }))
	r.run(5 * time.Second)
	within(t, "at 10% loss", r.c.window, 20, 20)
	r.loss = 0.9
	r.run(20 * time.Second)
	within(t, "at 90%", r.c.window, 0, 5)
}

func TestCarefulResume(t *testing.T) {
	long := bottleneck{rate: 5000, rtt: 400 * milli}
	first := newRig(long)
	within(t, "saved before any data", float64(first.c.Save().Window), 0, 0)
	first.run(8 * time.Second)
	saved := first.c.Save()
	within(t, "saved segments", float64(saved.Window)/rigSize, 1900, 2100)

	// afterTwoRounds returns the window when the first one has arrived, and the rig.
	afterTwoRounds := func(b bottleneck) (float64, *rig) {
		r := startRig(b, Start{Saved: saved})
		r.run(b.rtt * 21 / 10)
		return r.c.window, r
	}
	window, r := afterTwoRounds(long)
	within(t, "the same path", window, 950, 1050)
	r.run(4 * long.rtt)
	within(t, "its use, four rounds later", r.run(time.Second).use, 0.9, 1.1)

	window, _ = afterTwoRounds(long.with(func(b *bottleneck) { b.rtt /= 3 }))
	within(t, "a much shorter path", window, 20, 80)
	window, _ = afterTwoRounds(long.with(func(b *bottleneck) { b.rtt += b.rtt / 3 }))
	within(t, "a longer one", window, 20, 80)
	window, _ = afterTwoRounds(long.with(func(b *bottleneck) { b.rate /= 20 }))
	within(t, "a slower link", window, 75, 110)

	window, r = afterTwoRounds(long.with(func(b *bottleneck) { b.policer = 250 }))
	within(t, "the jump into a policer", window, 950, 1050)
	r.run(2 * long.rtt)
	within(t, "the retreat from it", r.c.window, 5, 75)

	_, r = afterTwoRounds(long)
	r.idle = true
	r.run(2 * long.rtt)
	within(t, "a jump that goes unused", r.c.window, 10, 300)
}

func TestResilientAnswersMarksOnceAFlight(t *testing.T) {
	r := newRig(bottleneck{rate: 20000, rtt: 50 * milli})
	r.run(100 * milli)
	r.others = 30 * milli
	r.run(2 * time.Second)
	before := r.c.window
	for _, order := range []wire.Order{r.c.reduction.end, r.c.reduction.end} {
		r.c.OnMark(Mark{Packets: 1, Order: min(order, r.next-1)})
		r.c.OnAck(Ack{Now: r.now})
	}
	within(t, "what is left beside others", r.c.window/before, cubicBeta-0.01, cubicBeta+0.01)

	r = newRig(plain)
	r.settled()
	before = r.c.window
	r.c.OnMark(Mark{Packets: 1, Order: r.next})
	within(t, "what is left alone", r.c.window/before, cutKept-0.001, cutKept+0.001)
	during := r.c.Limits().Congested
	r.run(2 * r.rtt)
	if after := r.c.Limits().Congested; !during || after {
		t.Errorf("congested during the cut: %v, and after it: %v", during, after)
	}
}

func TestResilientsAllowanceOfLoss(t *testing.T) {
	r := newRig(plain)
	within(t, "at first", r.c.loss.rate, 0.1, maxRandomLoss)
	r.settled()
	within(t, "on a path that has lost nothing", r.c.loss.rate, 0, 0.01)
	r.loss = 0.05
	r.settled()
	within(t, "with random loss, in a deep buffer", r.c.loss.rate, 0.06, 0.15)

	r = newRig(plain.with(func(b *bottleneck) { b.policer = 400 }))
	r.settled()
	within(t, "at a policer", r.c.loss.rate, 0, 0.02)
	r.loss = 0.1
	r.run(30 * time.Second)
	within(t, "with random loss too", r.c.loss.rate, 0.1, 0.2)
}

func TestResilientOutlivesAnOutage(t *testing.T) {
	for _, idle := range []bool{false, true} {
		r := newRig(plain)
		r.run(3 * time.Second)
		r.idle, r.loss = idle, 1
		r.run(time.Second)
		r.c.OnSignal(Signal{Response: Collapse})
		r.run(4 * time.Second)
		r.loss = 0
		r.run(2 * r.rtt)
		within(t, "segments right after it", r.c.window, 40, 110)
		r.idle = false
		r.run(4 * r.rtt)
		within(t, "use", r.run(time.Second).use, 0.95, 1.05)
	}
}

func TestResilientForgivesAnOutagesLossesThatAreFoundAfterIt(t *testing.T) {
	r := newRig(plain)
	r.settled()
	r.c.OnSignal(Signal{Response: Restart})
	r.c.OnSignal(Signal{Response: Restart})
	r.c.onLoss(r.next-2, true)
	r.c.OnAck(Ack{Now: r.now, Delivered: rigSize})
	r.c.onLoss(r.next-1, true)
	before := r.c.Limits().Congested
	r.c.onLoss(r.next, true)
	if after := r.c.Limits().Congested; before || !after {
		t.Errorf("a cut for a packet of the outage: %v, and for a later one: %v", before, after)
	}
}

func TestResilientStepsDownForALossOnlyAtASharedQueue(t *testing.T) {
	for others, want := range map[time.Duration]float64{0: 0, 10 * milli: stepSegments} {
		r := newRig(bottleneck{rate: 20000, rtt: 50 * milli})
		r.run(120 * milli)
		r.others = others
		r.run(2 * r.rtt)
		before := r.c.window
		r.c.onLoss(r.c.latest, false)
		within(t, "segments given up", before-r.c.window, want-0.01, want+0.01)
	}
}

func TestResilientTakesARunOfLossesForOneAccident(t *testing.T) {
	for name, c := range map[string]struct {
		before, allowance float64
		spacing           int
		slowStart         bool
		want              float64
	}{
		"in a run":                   {startPackets, 10, 1, false, 0},
		"in a run with no allowance": {startPackets, 0, 1, false, 300},
		"apart":                      {startPackets, 10, 2, false, 290},
		"in slow start":              {startPackets, 10, 1, true, 290},
		"in the first flight":        {0, 10, 1, false, 290},
	} {
		l := lossMeter{packets: c.before, allowance: c.allowance, depth: 10}
		var excess float64
		for i := range 300 * c.spacing {
			if l.add(&Fate{Lost: i%c.spacing == 0}, true, c.slowStart) {
				excess++
			}
		}
		within(t, "the excess among 300 losses "+name, excess, c.want, c.want)
	}
}

func TestResilientKeepsItsWindowThroughAShortOutage(t *testing.T) {
	r := newRig(plain)
	r.settled()
	r.loss = 1
	r.run(r.rtt * 3 / 4)
	r.loss = 0
	r.run(2 * r.rtt)
	within(t, "use", r.run(4*r.rtt).use, 0.9, 1.1)
}

func TestResilientsMeasureOfRandomLossIgnoresAnOverflow(t *testing.T) {
	l := lossMeter{rate: 1, depth: 5}
	for range 1000 {
		l.add(&Fate{Lost: true, Paired: true}, true, true)
	}
	l.add(&Fate{}, true, false)
	for i := range 500 {
		l.add(&Fate{Lost: i%10 == 0}, true, false)
		l.add(&Fate{Paired: true}, true, false)
	}
	within(t, "random loss", l.random(), 0.095, 0.105)
}

func TestResilientSoonLearnsThatACleanPathHasBecomeLossy(t *testing.T) {
	r := newRig(plain)
	r.settled()
	r.loss = 0.15
	r.run(5 * time.Second)
	within(t, "use", r.run(3*time.Second).use, 0.9, 1.03)
}

func TestResilientsWindowFallsToWhatThePathCarried(t *testing.T) {
	for lost, want := range map[wire.Order]float64{1: 0.96, 50: 0.5, 100: 0.03} {
		r := newRig(plain)
		r.settled()
		before, first := r.c.window, r.next+1000
		r.next = first + 100
		for i := range lost {
			r.c.onLoss(first+i, true)
		}
		r.c.delay.queue = 0
		r.c.reduce(r.now)
		within(t, "what is left", r.c.window/before, want-0.02, want+0.02)
	}
}

func TestResilientsCutAtASharedQueueCoversWhatTheLossesTake(t *testing.T) {
	for lost, want := range map[wire.Order]float64{1: cubicBeta, 20: cubicBeta, 50: 0.509} {
		r := newRig(plain)
		r.settled()
		r.c.window /= 2
		r.c.reduction.from = 0
		r.c.delay.previous.delay += 10 * milli
		before, first := r.c.window, r.next+1000
		r.next = first + 100
		for i := range lost {
			r.c.onLoss(first+i, true)
		}
		r.c.delay.queue = 0
		r.c.reduce(r.now)
		within(t, "what is left", r.c.window/before, want-0.003, want+0.003)
	}
}

func TestResilientsFriendlyWindowGrowsDuringAProbe(t *testing.T) {
	r := newRig(plain)
	r.settled()
	r.c.probe.active = true
	r.c.friendly = friendlyWindow{window: 10}
	r.c.growFriendly(&Ack{Now: r.now}, 1)
	within(t, "segments", r.c.friendly.window, 10+friendlyAlpha, 11)
}

func TestResilientDrainsOnlyAQueueBeyondItsHeadroom(t *testing.T) {
	for name, c := range map[string]struct {
		headroom, ackWait time.Duration
		least, most       float64
	}{
		"a steady link":           {0, 0, 0.65, 0.75},
		"a varying link":          {50 * milli, 0, 1, 1},
		"a queue on the way back": {0, 150 * milli, 0.88, 0.93},
	} {
		r := newRig(plain)
		r.settled()
		before, d := r.c.window, &r.c.delay
		d.queue = r.rtt
		d.headroom, d.ackWait = c.headroom, c.ackWait
		r.c.beginReduction(r.next)
		r.c.reduce(r.now)
		within(t, name, r.c.window/before, c.least, c.most)
	}
}

func TestResilientGrowsWarilyWhereLossComesWithoutDelay(t *testing.T) {
	r := newRig(plain.with(func(b *bottleneck) { b.policer = 1000 }))
	r.settled()
	within(t, "drops at a policer", r.run(20*time.Second).drops, 0, 0.008)
	within(t, "the trust there", r.c.trust, 0, 0.3)
	r.policer = 0
	r.run(5 * time.Second)
	within(t, "use, 5 s after it is gone", r.run(time.Second).use, 0.95, 1.05)
	r.run(2 * time.Minute)
	within(t, "the trust later on", r.c.trust, 0.85, 1)

	r.c.trust, r.loss = 0, 0.1
	r.run(20 * time.Second)
	within(t, "the trust after 20 s of random loss", r.c.trust, 0.9, 1)
}

func TestResilientsSlowStartSendsAWindowEarlyButBelowTheLinksRate(t *testing.T) {
	r := startRig(plain, Start{Handshake: Handshake{Rate: units.Gbps}})
	segments := func() float64 { return float64(r.c.Limits().Pace) * r.rtt.Seconds() / rigSize }
	within(t, "the first pace, in windows", segments()/r.c.window, startSpeed-0.01, startSpeed+0.01)
	for r.c.window < 30 {
		r.run(milli)
	}
	within(t, "the next, in segments a round trip", segments(), 75, 85)
}

func TestResilientGrowsNoFurtherThanItsFlightWarrants(t *testing.T) {
	r := newRig(plain)
	r.c.grow(10*r.c.window, &Ack{InFlight: 5 * rigSize})
	within(t, "segments", r.c.window, 20, (1+startGain)*5+initialSegments)
}

func BenchmarkResilientPerPacket(b *testing.B) {
	r := newRig(plain)
	f := Fate{Size: rigSize, Timed: true, Paired: true}
	for b.Loop() {
		f.Order++
		r.c.OnFate(f)
		if f.Order%64 == 0 {
			f.SentAt += units.Time(100 * time.Microsecond)
			f.Now = f.SentAt.Add(r.rtt)
			r.c.OnAck(Ack{Now: f.Now, Delivered: 64 * rigSize, InFlight: 100 * rigSize})
		}
	}
}

func TestResilientTakesNoMoreThanFortyPercentForRandom(t *testing.T) {
	r := newRig(plain.with(func(b *bottleneck) { b.loss = 0.3 }))
	within(t, "use at 30% loss", r.settled().use, 0.95, 1.05)
	r.loss = 0.6
	within(t, "packets in a round trip at 60%", r.settled().sent, 0, 3)
}
