package congestion

import (
	"math"
	"testing"
	"time"

	"example.com/rudp/units"
)

// meterRTT is the round trip of the handshake, for the tests of the meter alone.
const meterRTT = 100 * milli

// arrive times a single packet that leaves at a time, and waits on the way there and back.
func (d *delayMeter) arrive(at, there, back time.Duration) {
	rtt := meterRTT + there + back
	f := Fate{SentAt: units.Time(at), Now: units.Time(at + rtt), RTT: rtt, Size: rigSize, Timed: true, Delay: time.Hour + there}
	d.add(&f, meterRTT)
	d.update(f.Now, meterRTT, meterRTT)
}

func TestResilientSeesAQueueThatGrewSinceTheHandshake(t *testing.T) {
	for waited, want := range map[time.Duration]float64{20 * milli: 0, 125 * milli: 100} {
		var d delayMeter
		d.arrive(0, waited, 0)
		within(t, "the queue, in ms", ratio(d.queue, milli), want, want)
	}
}

func TestResilientSoonLearnsThatTheFirstWaitWasOnTheWayBack(t *testing.T) {
	var d delayMeter
	d.arrive(0, 0, 125*milli)
	d.arrive(time.Second, 0, 0)
	d.arrive(2*time.Second, 0, 50*milli)
	within(t, "the queue, in ms", ratio(d.queue, milli), 0, 0)
}

func TestResilientEndsAQueueByARoundTripThatWasNotTimed(t *testing.T) {
	var d delayMeter
	d.arrive(0, 0, 0)
	d.arrive(time.Second, 300*milli, 0)
	d.arrive(2*time.Second, 300*milli, 0)
	within(t, "the queue, in ms", ratio(d.queue, milli), 300, 300)
	f := Fate{SentAt: units.Time(3 * time.Second), Now: units.Time(3*time.Second + meterRTT)}
	d.add(&f, meterRTT)
	d.update(f.Now, meterRTT, meterRTT)
	within(t, "the queue after it, in ms", ratio(d.queue, milli), 0, 0)
}

func TestResilientForgetsALongWaitOfACKsWithTheSmoothedRTT(t *testing.T) {
	var d delayMeter
	d.arrive(0, 0, 0)
	d.ackWait = 3 * time.Second
	d.arrive(milli, 0, 0)
	within(t, "the wait, in stalls", ratio(d.ackWait, maxStall), 1, 1)
}

func TestResilientLearnsARouteThatIsOnlyALittleLonger(t *testing.T) {
	for _, rtt := range []time.Duration{54 * milli, 58 * milli, 62 * milli} {
		r := newRig(plain)
		r.settled()
		r.rtt = rtt
		within(t, "use", r.settled().use, 0.97, 1.03)
	}
}

func TestResilientTakesNoQueueThatItKeepsItselfForARoute(t *testing.T) {
	r := newRig(plain)
	r.settled()
	before := r.c.delay.base
	for range 3000 {
		r.c.reduction.from, r.c.window = 150, 150
		r.run(milli)
	}
	within(t, "the rise of the base, in ms", ratio(r.c.delay.base-before, milli), 0, 0)
}

func TestResilientTakesNoQueueOnAStallingLinkForARouteWhileItsWindowStands(t *testing.T) {
	for later, want := range map[float64]float64{98: 0, 80: 50} {
		d := delayMeter{stall: 5 * milli, queue: 50 * milli, recent: minFilter{current: 50 * milli, previous: 50 * milli}}
		d.followRoute(0, meterRTT, 100, false)
		d.flat.samples = 100
		d.followRoute(units.Time(time.Second), meterRTT, later, false)
		within(t, "the base, in ms", ratio(d.base, milli), want, want)
	}
}

func TestResilientTakesOnlyWhatOutlastsALinksStallsForAQueue(t *testing.T) {
	for headroom, want := range map[time.Duration]float64{0: 20, 60 * milli: 0} {
		var d delayMeter
		d.arrive(0, 0, 0)
		for i := range 5 {
			d.headroom = headroom
			d.arrive(time.Duration(3*i)*milli, 20*milli, 0)
		}
		within(t, "the queue, in ms", ratio(d.queue, milli), want, want)
	}
}

func TestResilientTakesLongerPacketsForNoQueue(t *testing.T) {
	d := delayMeter{}
	d.add(&Fate{Timed: true, Now: units.Time(time.Second), Size: 1000, Delay: 50 * milli}, 0)
	d.add(&Fate{Timed: true, Now: units.Time(time.Second), Size: 1000, Delay: 60 * milli, Order: 1, Paired: true}, 0)
	d.add(&Fate{Timed: true, Now: units.Time(time.Second), Size: 1500, Delay: 55 * milli, Order: 2}, 0)
	within(t, "the base, in ms", ratio(d.base, milli), 55, 55)
	within(t, "a packet's time, in ms", ratio(d.pairs.packetTime(), milli), 15, 15)
}

func TestResilientTakesReorderingForNoiseAndKeepsNoHeadroomForIt(t *testing.T) {
	d := delayMeter{}
	for i := range 200 {
		d.pairs.add(0, 5*milli*time.Duration(i%2*2-1))
	}
	d.update(0, 50*milli, 50*milli)
	within(t, "noise, in ms", ratio(d.noise, milli), 5, 12)
	within(t, "headroom, in ms", ratio(d.headroom, milli), 0, 0)
}

func TestResilientTimesALinkAnewWithinSeconds(t *testing.T) {
	r := newRig(plain)
	r.settled()
	r.rate /= 20
	r.run(3 * time.Second)
	within(t, "a packet's time, in ms", ratio(r.c.delay.pairs.packetTime(), milli), 9, 10.1)
}

func TestResilientTakesALateFirstAckForNoLastingQueue(t *testing.T) {
	r := newRig(bottleneck{rate: 1e6, rtt: milli, batch: milli / 2, back: 100 * milli})
	r.run(milli)
	r.back = 0
	r.run(200 * milli)
	within(t, "the queue, in ms", ratio(r.c.delay.queue, milli), 0, 10)
}

func TestResilientKeepsHeadroomOnlyWhileTheLinkIsIrregular(t *testing.T) {
	r := newRig(plain.with(func(b *bottleneck) { b.batch = 20 * milli }))
	r.run(3 * time.Second)
	r.buffer = 15 * milli
	within(t, "drops at a buffer that is shorter", r.settled().drops, 0, 0.03)
	r.buffer = 0
	r.run(20 * time.Second)
	deviation := math.Sqrt(ratio(r.batch, milli) * ratio(r.rtt, milli))
	within(t, "with batches, in deviations", ratio(r.c.delay.headroom, milli)/deviation, 0.9*headroomGain, headroomGain)
	r.batch = 0
	r.run(5 * time.Second)
	r.others = 30 * milli // a jump in delay, but pairs stay evenly spaced
	r.run(2 * r.rtt)
	within(t, "after another flow's burst", ratio(r.c.delay.headroom, milli), 0, 1)
}
