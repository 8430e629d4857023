package scorecard

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

const second = time.Second

var families = []family{
	{"own", "2 to 12 flows, mostly on lossy links", own, []figure{atLeast("jain", 0.95, 0.85), atLeast("use", 0.97, 0.93)}},
	{"beside", "among CUBIC flows, with no random loss", beside, []figure{atLeast("theirs", 0.93, 0.75), atLeast("ours", 0.85, 0.60)}},
	{"crowd", "20 to 120 flows on a thin link", crowd, []figure{atLeast("use/cubic", 0.98, 0.95), atMost("drop-cubic", 0.01, 0.05)}},
	{"policed", "behind a token bucket", policed, []figure{atLeast("use", 0.97, 0.92), atMost("sent/got", 1.06, 1.12)}},
	{"bucket", "among CUBIC flows behind a token bucket", besideBehindPolicer, []figure{atLeast("theirs", 0.80, 0.50), atLeast("ours", 0.85, 0.60)}},
	{"outage", "small messages through an outage", outage, []figure{atMost("seconds", 0.50, 1.50)}},
	{"two-way", "another flow fills the way back", twoWay, []figure{atLeast("use", 0.93, 0.80)}},
	{"short", "20 kB to 5 MB", short, []figure{atLeast("share", 0.75, 0.55)}},
	{"bulk", "ten seconds at up to 30% loss", bulk, []figure{atLeast("share", 0.96, 0.89)}},
	{"recorded", "stretches of recorded links", recorded,
		[]figure{atLeast("use/bbr", 1.00, 0.97), atMost("queue/bbr", 0.70, 1.10), atMost("dropped", 0.01, 0.04)}},
	{"pauses", "ACKs are held now and then", pauses, []figure{atLeast("use", 0.96, 0.90)}},
	{"bloat", "1 to 4 flows in a deep buffer", bloat, []figure{atLeast("use", 0.97, 0.95), atMost("rtt/least", 1.50, 2.50)}},
	{"shallow", "1 to 12 flows in a buffer of a few packets", shallow, []figure{atLeast("use", 0.93, 0.85), atMost("dropped", 0.03, 0.06)}},
	{"jitter", "packets arrive late or in batches", jitter, []figure{atLeast("use", 0.95, 0.88)}},
	{"reroute", "the route becomes longer or shorter", reroute, []figure{atLeast("use", 0.92, 0.80)}},
	{"upset", "a few seconds after passing faults", upset, []figure{atLeast("use", 0.97, 0.90), atMost("rtt/least", 1.50, 2.50)}},
	{"bbr", "beside BBR on a lossy link", besideBBR, []figure{atLeast("theirs", 0.80, 0.50), atLeast("ours/cubic", 0.70, 0.30)}},
}

func transfer(t *trial, p path, size units.Bytes) float64 {
	took := t.play(p.config(t.draw), []flow{{sender: t.ours, size: size}}, 0, 20*p.limit(size)+10*second).took[0]
	if took == 0 {
		return 0
	}
	return float64(p.limit(size)) / float64(took)
}

// bulk is a transfer of ten seconds on a lossy path.
func bulk(t *trial) (string, []float64) {
	p := path{mbps: t.between(1, 100), rtt: t.millis(10, 600), bdps: t.between(0.1, 8), loss: t.between(0.005, 0.3), burst: t.sometimes(0.5, 1, 6)}
	return p.String(), []float64{transfer(t, p, (p.rate() * units.Rate(1-p.loss)).Over(10*second))}
}

// short is a transfer that is mostly start and end.
func short(t *trial) (string, []float64) {
	p := path{mbps: t.between(2, 200), rtt: t.millis(30, 600), bdps: t.between(0.25, 4), loss: t.sometimes(0.75, 0.005, 0.15), burst: t.sometimes(0.3, 1, 4)}
	size := units.Bytes(t.between(20e3, 5e6))
	return fmt.Sprintf("%d kB over %v", size/1000, p), []float64{transfer(t, p, size)}
}

// pauses hold the ACKs back now and then, as Wi-Fi and a busy host do. The link itself never stops.
func pauses(t *trial) (string, []float64) {
	p := path{mbps: t.between(5, 60), rtt: t.millis(20, 150), bdps: t.between(0.5, 4), loss: t.sometimes(0.5, 0.005, 0.1)}
	config, length := p.config(t.draw), t.between(10, 100)
	for at := time.Duration(0); at < 15*second; at += t.millis(4*length, 16*length) {
		config.Reverse.Spikes = append(config.Reverse.Spikes, netsim.Period{Start: at + second/2, Length: t.millis(length/2, 2*length)})
	}
	o := t.play(config, []flow{{sender: t.ours}}, 3*second, 15*second)
	return fmt.Sprintf("pauses of %.0f ms on %v", length, p), []float64{o.got[0] / o.forward.capacity}
}

// outage is a stream of small messages through an outage. The figure is how long after
// its end the backlog has arrived, beyond the link's own time for it.
func outage(t *trial) (string, []float64) {
	p := path{mbps: t.between(2, 30), rtt: t.millis(20, 200), bdps: t.between(0.5, 4), loss: t.sometimes(0.5, 0.005, 0.05)}
	config := p.config(t.draw)
	dead := netsim.Period{Start: 3 * second, Length: t.millis(2000, 300_000)}
	gap := t.millis(10, 200)
	config.Forward.Outages, config.Reverse.Outages = []netsim.Period{dead}, []netsim.Period{dead}
	ours := t.ours
	ours.IdleTimeout = time.Hour
	over := dead.Start + dead.Length
	size, end := units.Bytes(over/gap)*messageSize, over+120*second
	took := cmp.Or(t.play(config, []flow{{sender: ours, size: size, gap: gap}}, 0, end).took[0], end)
	return fmt.Sprintf("%v, with a message every %v, on %v", dead.Length, gap, p), []float64{(took - over - p.limit(size)).Seconds()}
}

// twoWay is a download while another flow fills the slower way back.
func twoWay(t *trial) (string, []float64) {
	p := path{mbps: t.between(5, 50), rtt: t.millis(20, 150), bdps: t.between(1, 8), loss: t.sometimes(0.7, 0.002, 0.05)}
	p.backMbps = p.mbps / t.between(2, 10)
	other := oneOf(t.draw, t.ours, t.cubic, t.bbr)
	o := t.play(p.config(t.draw), []flow{{sender: other, backward: true}, {sender: t.ours, start: t.millis(100, 3000)}}, 6*second, 20*second)
	return fmt.Sprintf("%s going back on %v", other.Congestion.Name, p), []float64{o.got[1] / o.forward.capacity}
}

// behindPolicer puts a token bucket of so many Mbit/s in front of a faster path, and describes both.
func behindPolicer(t *trial, p path, mbps float64, burst units.Bytes) (netsim.Config, string) {
	config := p.config(t.draw)
	config.Forward.Policer = netsim.Policer{Rate: units.Rate(mbps) * units.Mbps, Burst: burst}
	return config, fmt.Sprintf("%.1f Mbit/s with a bucket of %d kB before %v", mbps, burst/1000, p)
}

// policed is one flow behind a token bucket.
func policed(t *trial) (string, []float64) {
	rate, burst := t.between(1, 30), units.Bytes(t.between(10e3, 500e3))
	p := path{mbps: rate * t.between(3, 20), rtt: t.millis(5, 200), bdps: 1, loss: t.sometimes(0.3, 0.005, 0.05)}
	config, about := behindPolicer(t, p, rate, burst)
	o := t.play(config, []flow{{sender: t.ours}}, 0, 20*second)
	return about, []float64{o.got[0] / o.forward.capacity, o.forward.sent / max(o.got[0], 1)}
}

func starts(t *trial, n int, s sender, within time.Duration) []flow {
	flows := make([]flow, n)
	for i := range flows {
		flows[i] = flow{sender: s, start: time.Duration(t.Int64N(int64(within)))}
	}
	return flows
}

func asCubic(t *trial, flows []flow) []flow {
	flows = slices.Clone(flows)
	for i := range flows {
		flows[i].sender = t.cubic
	}
	return flows
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}

// own is a few flows of one kind, often on a lossy link.
func own(t *trial) (string, []float64) {
	p := path{mbps: t.between(3, 30), rtt: t.millis(20, 200), bdps: t.between(0.25, 4), loss: t.sometimes(0.7, 0.005, 0.15),
		aqm: oneOf(t.draw, netsim.DropTail, netsim.DropTail, netsim.DropTail, netsim.CoDel, netsim.PIE)}
	n := t.count(2, 12)
	o := t.play(p.config(t.draw), starts(t, n, t.ours, 5*second), 10*second, 40*second)
	var squares float64
	for _, got := range o.got {
		squares += got * got
	}
	return fmt.Sprintf("%d flows on %v", n, p), []float64{sum(o.got) * sum(o.got) / float64(n) / squares, sum(o.got) / o.forward.capacity}
}

// beside is our flows among CUBIC's, with no random loss.
func beside(t *trial) (string, []float64) {
	p := path{mbps: t.between(2, 30), rtt: t.millis(20, 150), bdps: t.between(0.25, 8), aqm: oneOf(t.draw, netsim.DropTail, netsim.DropTail, netsim.CoDel, netsim.PIE)}
	mine, theirs := t.count(1, 4), t.count(1, 12)
	return fmt.Sprintf("%d beside %d on %v", mine, theirs, p), amongCubic(t, p.config(t.draw), mine, theirs)
}

// besideBehindPolicer is the same where no queue shows the other flows.
func besideBehindPolicer(t *trial) (string, []float64) {
	rate, burst := t.between(0.5, 20), units.Bytes(t.between(10e3, 300e3))
	p := path{mbps: rate * t.between(3, 20), rtt: t.millis(10, 200), bdps: 1}
	config, about := behindPolicer(t, p, rate, burst)
	mine, theirs := t.count(1, 2), t.count(1, 4)
	return fmt.Sprintf("%d beside %d on %s", mine, theirs, about), amongCubic(t, config, mine, theirs)
}

// amongCubic returns their goodput and ours, each over its fair part of what the link
// delivers when all the flows are CUBIC's.
func amongCubic(t *trial, config netsim.Config, mine, theirs int) []float64 {
	flows := slices.Concat(starts(t, mine, t.ours, 5*second), starts(t, theirs, t.cubic, 5*second))
	mixed := t.play(config, flows, 10*second, 40*second).got
	each := sum(t.play(config, asCubic(t, flows), 10*second, 40*second).got) / float64(len(flows))
	return []float64{sum(mixed[mine:]) / float64(theirs) / each, sum(mixed[:mine]) / float64(mine) / each}
}

// crowd is many flows on a thin link, against as many of CUBIC's.
func crowd(t *trial) (string, []float64) {
	p := path{mbps: t.between(1, 10), rtt: t.millis(20, 200), bdps: t.between(0.5, 4), aqm: oneOf(t.draw, netsim.DropTail, netsim.DropTail, netsim.CoDel, netsim.PIE)}
	n := t.count(20, 120)
	config, flows := p.config(t.draw), starts(t, n, t.ours, t.millis(100, 5000))
	a, b := t.play(config, flows, 0, 30*second), t.play(config, asCubic(t, flows), 0, 30*second)
	return fmt.Sprintf("%d flows on %v", n, p), []float64{sum(a.got) / sum(b.got), a.forward.dropped - b.forward.dropped}
}

// bloat is a few flows in a buffer of many round trips. The second figure is the RTT's 95th percentile.
func bloat(t *trial) (string, []float64) {
	p := path{mbps: t.between(3, 30), rtt: t.millis(20, 150), bdps: t.between(5, 40)}
	n := t.count(1, 4)
	o := t.play(p.config(t.draw), starts(t, n, t.ours, 3*second), 5*second, 25*second)
	return fmt.Sprintf("%d flows on %v", n, p), []float64{sum(o.got) / o.forward.capacity, float64(o.forward.p95+p.rtt) / float64(p.rtt)}
}

// shallow is a queue too short to show as delay.
func shallow(t *trial) (string, []float64) {
	p := path{mbps: t.between(10, 60), rtt: t.millis(20, 120), loss: t.sometimes(0.3, 0.001, 0.03)}
	config := p.config(t.draw)
	config.Forward.QueuePackets = t.count(1, 20)
	n := t.count(1, 12)
	o := t.play(config, starts(t, n, t.ours, second), 2*second, 12*second)
	return fmt.Sprintf("%d flows and %d packets of queue on %v", n, config.Forward.QueuePackets, p),
		[]float64{sum(o.got) / o.forward.capacity, o.forward.dropped}
}

// jitter is delay on the way there that is no queue, as on Wi-Fi.
func jitter(t *trial) (string, []float64) {
	p := path{mbps: t.between(3, 50), rtt: t.millis(20, 150), bdps: t.between(1, 4), loss: t.sometimes(0.7, 0.005, 0.1)}
	config := p.config(t.draw)
	by := t.millis(2, 30)
	kind := oneOf(t.draw, "jitter", "batches")
	if kind == "jitter" {
		config.Forward.Jitter = by
	} else {
		config.Forward.Batch = by
	}
	o := t.play(config, []flow{{sender: t.ours}}, 0, 15*second)
	return fmt.Sprintf("%s of %v on %v", kind, by, p), []float64{o.got[0] / o.forward.capacity}
}

// reroute counts the twelve seconds after a change of delay.
func reroute(t *trial) (string, []float64) {
	p := path{mbps: t.between(3, 40), rtt: t.millis(20, 200), bdps: t.between(1, 8), loss: t.sometimes(0.5, 0.005, 0.05)}
	config := p.config(t.draw)
	rtt := t.millis(20, 200)
	config.Forward.Reroutes = []netsim.Reroute{{At: 4 * second, Delay: rtt / 2}}
	config.Reverse.Reroutes = config.Forward.Reroutes
	o := t.play(config, []flow{{sender: t.ours}}, 4*second, 16*second)
	return fmt.Sprintf("to %v from %v", rtt, p), []float64{o.got[0] / o.forward.capacity}
}

// besideBBR sets BBR's goodput against an equal part of the link, and ours against CUBIC's in our place.
func besideBBR(t *trial) (string, []float64) {
	p := path{mbps: t.between(3, 20), rtt: t.millis(20, 150), bdps: t.between(0.5, 4), loss: t.between(0.005, 0.05)}
	theirs := t.count(1, 3)
	flows := slices.Concat(starts(t, 1, t.ours, 5*second), starts(t, theirs, t.bbr, 5*second))
	config := p.config(t.draw)
	o := t.play(config, flows, 10*second, 30*second)
	cubic := t.play(config, slices.Concat(asCubic(t, flows[:1]), flows[1:]), 10*second, 30*second)
	each := o.forward.capacity / float64(len(flows))
	return fmt.Sprintf("beside %d on %v", theirs, p), []float64{sum(o.got[1:]) / float64(theirs) / each, o.got[0] / max(cubic.got[0], 1)}
}
