package transport

import (
	"io"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

func TestBondedLinksAddUp(t *testing.T) {
	awful := path(0.3*units.Mbps, 600*ms, 0.1, 1)
	awful.Forward.QueueBDP = 4
	for name, c := range map[string]struct {
		first, second netsim.Config
		least         units.Rate
	}{
		"equal":       {path(4*units.Mbps, 40*ms, 0, 1), path(4*units.Mbps, 40*ms, 0, 1), 7 * units.Mbps},
		"lossy":       {path(6*units.Mbps, 30*ms, 0.05, 1), path(3*units.Mbps, 90*ms, 0.02, 1), 7 * units.Mbps},
		"near, far":   {path(4*units.Mbps, 10*ms, 0, 1), path(4*units.Mbps, 200*ms, 0, 1), 6.8 * units.Mbps},
		"far, near":   {path(3*units.Mbps, 600*ms, 0, 1), path(16*units.Mbps, 10*ms, 0, 1), 17 * units.Mbps},
		"good, awful": {path(8*units.Mbps, 20*ms, 0, 1), awful, 7.4 * units.Mbps},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := newTwoLinks(t, c.first, c.second, testConfig())
				l.add(PathBonded)
				f := startFlow(t, l.server, l.client)
				f.over(2 * time.Second)
				if rate, _ := f.over(5 * time.Second); rate < c.least {
					t.Errorf("%v: %+v", rate, l.server.Stats())
				}
			})
		})
	}
}

func TestAnAddedPathStartsFromTheRateOfItsProbes(t *testing.T) {
	bothWays(t, func(t *testing.T, download bool) {
		l := newTwoLinks(t, path(units.Mbps, 20*ms, 0, 1), path(20*units.Mbps, 600*ms, 0, 1), testConfig())
		l.add(PathBonded)
		from, to := l.ends(download)
		if rate, _ := startFlow(t, from, to).over(2 * time.Second); rate < 1.25*units.Mbps {
			t.Errorf("%v in the first two seconds", rate)
		}
	})
}

func TestAnAddedPathDoesNotStartWithABurst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		second := path(6*units.Mbps, 500*ms, 0, 1)
		var deepest atomic.Int64
		second.Reverse.Filter = func(p netsim.Packet) netsim.Verdict {
			deepest.Store(max(deepest.Load(), int64(p.Queued)))
			return netsim.Pass
		}
		l := newTwoLinks(t, path(units.Mbps, 20*ms, 0, 1), second, testConfig())
		l.add(PathBonded)
		startFlow(t, l.server, l.client).over(1500 * ms)
		if deepest.Load() > 10_000 || l.server.Paths()[1].BytesSent == 0 {
			t.Errorf("a queue of %d bytes: %+v", deepest.Load(), l.server.Paths())
		}
	})
}

func TestTheQuickestLinkRepairsALongOnesLosses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(2*units.Mbps, 40*ms, 0, 1), path(5*units.Mbps, 300*ms, 0.1, 1), testConfig())
		l.add(PathBonded)
		f := startFlow(t, l.client, l.server)
		f.over(3 * time.Second)
		if rate, wait := f.over(4 * time.Second); wait > 300*ms || rate < 5*units.Mbps {
			t.Errorf("%v, and a wait of %v", rate, wait)
		}
	})
}

func TestALossyLinkThatAddsLittleIsLeftIdle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(8*units.Mbps, 40*ms, 0, 1), path(0.25*units.Mbps, 250*ms, 0.2, 1), testConfig())
		l.add(PathBonded)
		f := startFlow(t, l.client, l.server)
		f.over(7 * time.Second)
		if _, wait := f.over(3 * time.Second); wait > 50*ms {
			t.Errorf("the reader waited for %v: %+v", wait, l.client.Paths())
		}
	})
}

func TestABondOutlivesEitherLink(t *testing.T) {
	bothWays(t, func(t *testing.T, download bool) {
		l := newTwoLinks(t, path(4*units.Mbps, 30*ms, 0, 1), path(2*units.Mbps, 60*ms, 0, 1), testConfig())
		l.add(PathBonded)
		from, to := l.ends(download)
		f := startFlow(t, from, to)
		for _, update := range []func(func(*netsim.Config)) error{l.Update, l.branch.Update} {
			f.over(3 * time.Second)
			wantStates(t, from, "0 active, 1 active")
			update(func(c *netsim.Config) { dead(&c.Forward) })
			if rate, wait := f.over(time.Second); wait > 300*ms || rate < units.Mbps {
				t.Errorf("%v, and a wait of %v", rate, wait)
			}
			update(func(c *netsim.Config) { alive(&c.Forward) })
		}
	})
}

// The window is at first too small for the long link, so the short one repeats all that it carries.
func TestTheWindowOpensForALongLinkBesideAFastOne(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		config := testConfig()
		config.MaxStreams = 1
		l := newTwoLinks(t, path(30*units.Mbps, 4*ms, 0, 1), path(15*units.Mbps, 500*ms, 0, 1), config)
		l.add(PathBonded)
		f := startFlow(t, l.client, l.server)
		f.over(4 * time.Second)
		if rate, _ := f.over(2 * time.Second); rate < 38*units.Mbps {
			t.Errorf("%v", rate)
		}
	})
}

func TestAnIdleLinkIsTakenUpAgainWhenItHasRecovered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		second := path(0.3*units.Mbps, 60*ms, 0, 1)
		second.Forward.Reroutes = []netsim.Reroute{{At: time.Second, Delay: 700 * ms}, {At: 4 * time.Second, Delay: 30 * ms}}
		l := newTwoLinks(t, path(5*units.Mbps, 20*ms, 0, 1), second, testConfig())
		l.add(PathBonded)
		f := startFlow(t, l.client, l.server)
		f.over(7 * time.Second)
		before := l.client.Paths()[1].BytesAcked
		f.over(12 * time.Second)
		if carried := l.client.Paths()[1].BytesAcked - before; carried < second.Forward.Rate.Over(6*time.Second) {
			t.Errorf("%d bytes in 12 s: %+v", carried, l.client.Paths())
		}
	})
}

func TestThePathsSharesLeaveOutRepeats(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 1_000_000
		l := newTwoLinks(t, path(4*units.Mbps, 30*ms, 0.1, 1), path(4*units.Mbps, 150*ms, 0.1, 1), testConfig())
		l.add(PathBonded)
		transfer(t, l.client, l.server, randomBytes(size))
		var acked, received units.Bytes
		for _, p := range slices.Concat(l.client.Paths(), l.server.Paths()) {
			acked += p.BytesAcked
			received += p.BytesReceived
		}
		if acked < size*95/100 || acked > size*105/100 || received < size || received > size*101/100 {
			t.Errorf("the shares add up to %d and %d", acked, received)
		}
	})
}

func TestALongLinksLossDoesNotHoldUpTheEndOfATransfer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(5*units.Mbps, 20*ms, 0, 1), path(2*units.Mbps, 400*ms, 0, 1), testConfig())
		l.add(PathBonded)
		time.Sleep(2 * time.Second)
		l.branch.Update(func(c *netsim.Config) { dead(&c.Forward) })
		began := time.Now()
		go l.client.Write(make([]byte, 200_000))
		io.ReadFull(l.server, make([]byte, 200_000))
		if took := time.Since(began); took > 420*ms || l.client.Paths()[1].BytesSent == 0 {
			t.Errorf("it took %v: %+v", took, l.client.Paths())
		}
	})
}

func TestTheReaderDoesNotWaitForALinkThatHasSlowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		second := path(2*units.Mbps, 100*ms, 0, 1)
		second.Forward.QueuePackets = 500
		second.Forward.RateSteps = []netsim.RateStep{{At: 2 * time.Second, Rate: 0.15 * units.Mbps}}
		l := newTwoLinks(t, path(4*units.Mbps, 20*ms, 0, 1), second, testConfig())
		l.add(PathBonded)
		f := startFlow(t, l.client, l.server)
		f.over(2 * time.Second)
		if rate, _ := f.over(1500 * ms); rate < 3*units.Mbps {
			t.Errorf("%v", rate)
		}
	})
}

func TestASmallMessageTakesTheQuickestLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(0, 200*ms, 0, 1), path(0, 20*ms, 0, 1), testConfig())
		l.add(PathBonded)
		for range 10 {
			time.Sleep(time.Second)
			start := time.Now()
			l.client.Write([]byte("x"))
			l.server.Read(make([]byte, 1))
			if took := time.Since(start); took > 11*ms {
				t.Fatalf("it took %v", took)
			}
		}
	})
}

func TestABondTakesOneShareOfACommonBottleneck(t *testing.T) {
	long(t)
	besideCUBIC := func(bonded bool) (rate units.Rate) {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, path(4*units.Mbps, 60*ms, 0, 1), testConfig(), testConfig())
			rival := must(NewEndpoint(must(r.AddClient(netsim.Host{SendJitter: 2 * ms})), using("rack", "cubic")))
			defer rival.Close()
			startFlow(t, must(rival.Dial(t.Context(), r.listener.Addr())), must(r.listener.AcceptConn(t.Context())))
			client, server := r.connect()
			if bonded {
				client.SetPathRole(0, PathBonded)
				must(client.AddPath(PathConfig{Socket: must(r.AddClient(netsim.Host{})), Remote: r.listener.Addr(), Role: PathBonded}))
			}
			f := startFlow(t, client, server)
			f.over(3 * time.Second)
			rate, _ = f.over(30 * time.Second)
		})
		return rate
	}
	if one, two := besideCUBIC(false), besideCUBIC(true); two > 1.3*one || two < 0.7*one {
		t.Errorf("one path takes %v, and two %v", one, two)
	}
}
