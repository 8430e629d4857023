package transport

import (
	"io"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// A revisit is a transfer on a path that may have changed since an earlier connection measured it.
type revisit struct {
	link     netsim.Link
	change   func(*netsim.Link)
	shared   bool // with a CUBIC flow
	download bool
	size     units.Bytes
}

// play returns how long the transfer took, and how many packets the queues dropped meanwhile.
// Without the earlier connection, it starts cold.
func (v revisit) play(t *testing.T, earlier bool) (took time.Duration, drops int64) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, netsim.Symmetric(v.link), testConfig(), testConfig())
		visit := func(size units.Bytes) time.Duration {
			from, to := r.connect()
			if v.download {
				from, to = to, from
			}
			took := transfer(t, from, to, make([]byte, size))
			<-from.Done()
			<-to.Done()
			return took
		}
		if earlier {
			visit(v.link.Rate.Over(10 * v.link.Delay))
		}
		if v.change != nil {
			r.both(v.change)
		}
		if v.shared {
			r.startCUBIC()
			time.Sleep(5 * time.Second)
		}
		forward, reverse := r.Stats()
		took = visit(v.size)
		lastForward, lastReverse := r.Stats()
		drops = int64(lastForward.Since(forward).QueueDrops + lastReverse.Since(reverse).QueueDrops)
	})
	return took, drops
}

// startCUBIC adds a flow without end, between two other hosts.
func (r *rig) startCUBIC() {
	cubic := using("rack", "cubic")
	near := must(NewEndpoint(must(r.AddClient(netsim.Host{})), cubic))
	far := must(NewEndpoint(must(r.AddServer(netsim.Host{})), cubic))
	listener := must(far.Listen())
	from, to := must(near.Dial(r.t.Context(), listener.Addr())), must(listener.AcceptConn(r.t.Context()))
	go io.Copy(from, rand.NewChaCha8([32]byte{}))
	go io.Copy(io.Discard, to)
	r.t.Cleanup(func() {
		from.Abort(0, "")
		near.Close()
		far.Close()
	})
}

// longPath holds many times the first window.
var longPath = netsim.Link{Rate: 12 * units.Mbps, Delay: 300 * ms, QueueBDP: 0.5}

func TestASecondConnectionStartsFaster(t *testing.T) {
	for _, download := range []bool{false, true} {
		v := revisit{link: longPath, size: 1_200_000, download: download}
		cold, _ := v.play(t, false)
		took, drops := v.play(t, true)
		t.Logf("download %v: %v with %d drops, and %v from cold", download, took, drops, cold)
		if took > cold*95/100 || drops > 0 {
			t.Fail()
		}
	}
}

func TestASavedWindowDoesNoHarmOnAChangedPath(t *testing.T) {
	for name, v := range map[string]revisit{
		"an eighth of the rate": {change: func(l *netsim.Link) { l.Rate /= 8 }},
		"a third, and shallow":  {change: func(l *netsim.Link) { l.Rate, l.QueueBDP = l.Rate/3, 0.2 }},
		"a fifth of the delay":  {change: func(l *netsim.Link) { l.Delay /= 5 }},
		"shared":                {shared: true},
	} {
		v.link, v.size = longPath, 600_000
		cold, coldDrops := v.play(t, false)
		took, drops := v.play(t, true)
		t.Logf("%s: %v with %d drops, and from cold %v with %d", name, took, drops, cold, coldDrops)
		if took > cold*5/4 || drops > 2*coldDrops+20 {
			t.Errorf("%s: the saved window did harm", name)
		}
	}
}
