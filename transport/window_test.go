package transport

import (
	"io"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

func TestReceiveWindowFollowsARisingRTT(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		network := path(30*units.Mbps, 10*ms, 0, 1)
		network.Forward.QueueBytes = units.MiB
		r := newRig(t, network, using("le-rack", "fixed:packets=800"), testConfig())
		client, server := r.connect()
		time.Sleep(time.Second)
		r.both(func(l *netsim.Link) { l.Delay = 150 * ms })
		// The first window would allow 14 Mbit/s.
		if rate := steadyRate(client, server, 3*time.Second, time.Second); rate < 24*units.Mbps {
			t.Errorf("%v, with a window of %v", rate, server.Stats().ReceiveWindow)
		}
	})
}

func TestStalledUploadsHoldLittleAndSlowNoOther(t *testing.T) {
	long(t)
	const bdp = 250_000
	synctest.Test(t, func(t *testing.T) {
		server := testConfig()
		server.MemoryBudget = 6 * units.MiB
		r := newRig(t, path(20*units.Mbps, 100*ms, 0, 1), testConfig(), server)
		for range 4 {
			from, to := r.connect()
			flood(from)
			io.CopyN(io.Discard, to, 2<<20)
			time.Sleep(2 * time.Second)
			if held := to.Stats().BytesReceived - 2<<20; held > 8*bdp {
				t.Errorf("a stalled upload holds %v", held)
			}
		}
		from, to := r.connect()
		if rate := steadyRate(from, to, 2*time.Second, time.Second); rate < 15*units.Mbps {
			t.Errorf("%v beside four stalled uploads", rate)
		}
	})
}

func TestRateCountsSmallWritesAsTheyAre(t *testing.T) {
	onPair(t, func(t *testing.T, _ *rig, client, server *Conn) {
		drain(server)
		for range 200 {
			client.Write(make([]byte, 10))
			time.Sleep(5 * ms)
		}
		if rate := client.Stats().Rate; rate < 1500 || rate > 2500 {
			t.Errorf("2,000 bytes a second show as %.0f", float64(rate))
		}
	})
}

func TestAnIdleCopyHoldsNoPage(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		drain(server)
		source, feed := io.Pipe()
		defer feed.Close()
		go io.Copy(client, source)
		feed.Write(randomBytes(200_000))
		time.Sleep(time.Second)
		if used, got := r.dialer.core.Stream.Budget.Used(), server.Stats().BytesReceived; used > 0 || got != 200_000 {
			t.Errorf("it holds %v after %d bytes", used, got)
		}
	})
}

func TestIdleCopiesLeaveMostOfTheBudget(t *testing.T) {
	config := testConfig()
	config.MaxStreams = 50
	config.MemoryBudget = 2 * units.MiB
	onMux(t, cleanPath(), config, func(t *testing.T, r *rig, client, server *Conn) {
		for range config.MaxStreams {
			stream, accepted := streamPair(client, server)
			source, feed := io.Pipe()
			defer feed.Close()
			go io.Copy(stream, source)
			go feed.Write(make([]byte, idleRead)) // a full read, after which the copy borrows a page
			io.CopyN(io.Discard, accepted, idleRead)
		}
		time.Sleep(time.Second)
		if used := r.dialer.MemoryUsed(); used > config.MemoryBudget/3 {
			t.Errorf("they hold %v", used)
		}
	})
}

// A proxy closes a stream while the copy into it waits for its source.
func TestACopyThatOutlivesItsStreamGivesItsPageBack(t *testing.T) {
	config := testConfig()
	config.MaxStreams = 1
	onMux(t, cleanPath(), config, func(t *testing.T, r *rig, client, server *Conn) {
		stream, _ := streamPair(client, server)
		source, feed := io.Pipe()
		go io.Copy(stream, source)
		feed.Write(make([]byte, idleRead)) // a full read, after which the copy borrows a page
		time.Sleep(time.Second)
		stream.Close()
		time.Sleep(time.Second)
		feed.Write([]byte("late"))
		time.Sleep(time.Second)
		if used := r.dialer.MemoryUsed(); used > 0 {
			t.Errorf("it holds %v", used)
		}
	})
}

func TestARequestOnANewStreamOfAWarmConnectionTakesOneRoundTrip(t *testing.T) {
	long(t)
	config := using("le-rack", "fixed:packets=900")
	config.MaxStreams = 10
	network := path(100*units.Mbps, 100*ms, 0, 1)
	network.Forward.QueueBytes = 2 * units.MiB
	onMux(t, network, config, func(t *testing.T, _ *rig, client, server *Conn) {
		upload := func(size units.Bytes) time.Duration {
			start, s := time.Now(), must(client.OpenStream(t.Context()))
			go func() { io.Copy(io.Discard, must(server.AcceptStream(t.Context()))) }()
			s.Write(make([]byte, size))
			s.Close()
			s.WaitDelivered(t.Context())
			return time.Since(start)
		}
		upload(5 * units.MiB)
		for _, size := range []units.Bytes{500_000, 900_000} {
			if took := upload(size); took > 100*ms+network.Forward.Rate.TimeFor(size)+20*ms {
				t.Errorf("%d bytes took %v", size, took)
			}
		}
	})
}

func TestIdleConnectionsGiveTheirWindowsBack(t *testing.T) {
	long(t)
	config := testConfig()
	config.MemoryBudget = 8 * units.MiB
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, path(100*units.Mbps, 20*ms, 0, 1), testConfig(), config)
		for range 20 {
			client, server := r.connect()
			go client.Write(make([]byte, 600_000))
			io.CopyN(io.Discard, server, 600_000)
		}
		time.Sleep(time.Minute)
		if reserved := r.acceptor.core.Stream.Budget.Reserved(); reserved > config.MemoryBudget/2 {
			t.Errorf("%v are reserved", reserved)
		}
	})
}

func TestTheDefaultBudgetFitsTheMemoryLimit(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(200 << 20))
	if budget := testConfig().memoryBudget(); budget != 50*units.MiB {
		t.Errorf("it is %v", budget)
	}
}
