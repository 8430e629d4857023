package transport

import (
	"io"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// throughOutage runs a writer that pauses after every 10 kB, on a path that is dead from 1 s to 21 s.
// It returns the longest wait in Write, and the memory that the writer's end held in the outage.
func throughOutage(t *testing.T, pause time.Duration, budget units.Bytes) (longest time.Duration, held units.Bytes) {
	network := path(4*units.Mbps, 40*ms, 0, 1)
	network.Forward.Outages = []netsim.Period{{Start: time.Second, Length: 20 * time.Second}}
	config := &Config{TLS: testTLS(), MemoryBudget: budget, IdleTimeout: time.Minute}
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, network, config, config)
		client, server := r.connect()
		go io.Copy(io.Discard, server)
		measured := make(chan units.Bytes, 1)
		time.AfterFunc(20*time.Second, func() { measured <- r.dialer.MemoryUsed() })
		for r.Elapsed() < 24*time.Second {
			began := time.Now()
			must(client.Write(make([]byte, 10_000)))
			longest = max(longest, time.Since(began))
			time.Sleep(pause)
		}
		held = <-measured
		client.Abort(0, "")
	})
	return longest, held
}

func TestAPacedWriterKeepsItsPaceThroughAnOutage(t *testing.T) {
	if longest, _ := throughOutage(t, 100*ms, units.GiB); longest > 0 {
		t.Errorf("a write waited for %v", longest)
	}
}

func TestAFlowRegainsTheLinkAfterItsACKsWereHeld(t *testing.T) {
	long(t)
	for _, held := range []time.Duration{500 * ms, 1500 * ms, 3 * time.Second} {
		for _, at := range []time.Duration{350 * ms, 500 * ms, 2 * time.Second} {
			synctest.Test(t, func(t *testing.T) {
				network := path(6*units.Mbps, 150*ms, 0, 1)
				network.Reverse.Spikes = []netsim.Period{{Start: at, Length: held}}
				client, server := newRig(t, network, testConfig(), testConfig()).connect()
				if rate := steadyRate(client, server, at+held+3*time.Second, time.Second); rate < 5.5*units.Mbps {
					t.Errorf("%v, three seconds after ACKs were held from %v for %v", rate, at, held)
				}
			})
		}
	}
}

// ACKs that are held make the window many times what the pace can fill, and more than the peer allows.
func TestAPaceGrowsThoughTheWindowIsFarFromFull(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		network := path(2*units.Mbps, 4*ms, 0, 1)
		network.Forward.RateSteps = []netsim.RateStep{{At: 2 * time.Second, Rate: 50 * units.Mbps}}
		for at := 100 * ms; at < 8*time.Second; at += time.Second {
			network.Reverse.Spikes = append(network.Reverse.Spikes, netsim.Period{Start: at, Length: 150 * ms})
		}
		network.Reverse.Rate = 50 * units.Mbps
		receiver := testConfig()
		receiver.ReceiveWindow = 80 * units.KiB
		client, server := newRig(t, network, testConfig(), receiver).connect()
		if rate := steadyRate(client, server, 6*time.Second, 2*time.Second); rate < 35*units.Mbps {
			t.Errorf("%v, four seconds after the link became faster", rate)
		}
	})
}

func TestAnOutageTakesOnlySpareMemoryAndNoneForABulkWriter(t *testing.T) {
	for name, c := range map[string]struct {
		pause        time.Duration
		budget, most units.Bytes
	}{
		"bulk":         {0, units.GiB, 768 * units.KiB},
		"small budget": {100 * ms, 8 * units.MiB, 1100 * units.KiB},
	} {
		if _, held := throughOutage(t, c.pause, c.budget); held > c.most {
			t.Errorf("%s: %d bytes were held", name, held)
		}
	}
}
