package transport

import (
	"io"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

func TestASlowReaderIsNotADeadPeer(t *testing.T) {
	long(t)
	const window = 64 * units.KiB
	for _, algorithm := range []string{"le-rack", "newreno"} {
		for _, size := range []units.Bytes{window - 1, window, window + 1, 2 * units.MiB} {
			synctest.Test(t, func(t *testing.T) {
				sender, receiver := using(algorithm, ""), testConfig()
				sender.Linger, receiver.ReceiveWindow = -1, window
				network := path(50*units.Mbps, 20*ms, 0, 1)
				network.Reverse.Outages = []netsim.Period{{Start: 90 * time.Second, Length: time.Second}} // as the window opens
				client, server := newRig(t, network, sender, receiver).connect()
				data, done := randomBytes(size), make(chan error)
				go func() { client.Write(data); done <- client.Close() }()
				time.Sleep(90 * time.Second)
				start := time.Now()
				if got, err := io.ReadAll(server); err != nil || string(got) != string(data) || time.Since(start) > 5*time.Second {
					t.Errorf("%s read %d of %d bytes in %v: %v", algorithm, len(got), size, time.Since(start), err)
				}
				if err := <-done; err != nil {
					t.Error(err)
				}
			})
		}
	}
}

func TestWritesBlockWhenNobodyReads(t *testing.T) {
	long(t)
	for _, size := range []units.Bytes{1, units.MiB} {
		onPair(t, func(t *testing.T, r *rig, client, _ *Conn) {
			client.SetWriteDeadline(time.Now().Add(time.Minute))
			total, chunk := 0, make([]byte, size)
			for err := error(nil); err == nil && total < 1<<30; {
				var n int
				n, err = client.Write(chunk)
				total += n
			}
			if held := r.dialer.core.Stream.Budget.Used() + r.acceptor.core.Stream.Budget.Used(); total > 3<<20 || held > 3*units.MiB {
				t.Errorf("%d bytes were taken, and %d are held", total, held)
			}
		})
	}
}

// How much is taken before the peer reads must not depend on how it was written.
func TestWritesFillTheBuffersWhateverCameBefore(t *testing.T) {
	const buffers = units.MiB // the first receive window and the least backlog
	for first := 100 * units.KiB; first < 512*units.KiB; first += 200 * units.KiB {
		onPair(t, func(t *testing.T, _ *rig, client, _ *Conn) {
			client.SetWriteDeadline(time.Now().Add(time.Minute))
			client.Write(make([]byte, first))
			time.Sleep(time.Second)
			if n, err := client.Write(make([]byte, buffers-first)); err != nil {
				t.Errorf("after %d bytes, only %d more were taken: %v", first, n, err)
			}
		})
	}
}

func TestTheWindowGrowsToALongPath(t *testing.T) {
	long(t)
	for _, download := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			from, to := newRig(t, path(100*units.Mbps, 300*ms, 0.001, 1), testConfig(), testConfig()).connect()
			if download {
				from, to = to, from
			}
			if rate := steadyRate(from, to, 4*time.Second, 6*time.Second); rate < 85*units.Mbps {
				t.Errorf("%v with a window of %d", rate, to.Stats().ReceiveWindow)
			}
		})
	}
}

func TestMaxRateCapsTheWire(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		config := testConfig()
		config.MaxRate = 8 * units.Mbps
		r := newRig(t, path(100*units.Mbps, 40*ms, 0.1, 1), config, testConfig())
		client, server := r.connect()
		took := transfer(t, client, server, randomBytes(4*units.MiB))
		if forward, _ := r.Stats(); forward.Bytes.Per(took) > config.MaxRate || forward.Bytes.Per(took) < 0.9*config.MaxRate {
			t.Errorf("sent at %v", forward.Bytes.Per(took))
		}
	})
}

func TestAListenerStaysWithinItsBudget(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		const clients = 40
		config := testConfig()
		config.MemoryBudget = 2 * units.MiB
		r := newRig(t, path(200*units.Mbps, 10*ms, 0.01, 1), testConfig(), config)
		data := randomBytes(600 * units.KiB)
		var group sync.WaitGroup
		for range clients {
			client, server := r.connect()
			group.Go(func() { client.Write(data); client.Close() })
			group.Go(func() {
				time.Sleep(10 * time.Second)
				if got, err := io.ReadAll(server); err != nil || string(got) != string(data) {
					t.Errorf("read %d bytes: %v", len(got), err)
				}
			})
		}
		time.Sleep(8 * time.Second)
		if used := r.acceptor.core.Stream.Budget.Used(); used > config.MemoryBudget+clients*128*units.KiB {
			t.Errorf("the listener holds %d bytes", used)
		}
		group.Wait()
		if used := r.acceptor.core.Stream.Budget.Used(); used != 0 {
			t.Errorf("%d bytes stay on the budget", used)
		}
	})
}

func TestIdleConnectionsAreCheap(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		const pairs = 200
		r := newRig(t, path(0, 10*ms, 0, 1), testConfig(), testConfig())
		goroutines, heap := runtime.NumGoroutine(), liveHeap()
		buffer := make([]byte, 100*units.KiB)
		var conns []*Conn
		for range pairs {
			client, server := r.connect()
			client.Write(buffer)
			io.ReadFull(server, buffer)
			conns = append(conns, client, server)
		}
		time.Sleep(time.Second)
		before, _ := r.Stats()
		time.Sleep(5 * time.Minute)
		after, _ := r.Stats()
		if each := (liveHeap() - heap) / (2 * pairs); each > 16_000 || runtime.NumGoroutine() > goroutines+5 {
			t.Errorf("each holds %d bytes, and there are %d more goroutines", each, runtime.NumGoroutine()-goroutines)
		}
		if pings := (after.Packets - before.Packets) / pairs; pings > 21 {
			t.Errorf("%d keep-alives each in five minutes", pings)
		}
		for _, c := range conns {
			if c.Err() != nil {
				t.Fatal(c.Err())
			}
		}
	})
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAnUnusedWindowNeitherGrowsNorIsForgotten(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		client, server := newRig(t, path(20*units.Mbps, 50*ms, 0, 1), testConfig(), testConfig()).connect()
		go io.Copy(io.Discard, server)
		trickle := func() {
			for range 1000 {
				client.Write(make([]byte, 2000))
				time.Sleep(10 * ms)
			}
		}
		first := client.Stats().Window
		trickle()
		if client.Stats().Window > 2*first {
			t.Errorf("a trickle grew the window from %d to %d", first, client.Stats().Window)
		}
		client.Write(make([]byte, 6*units.MiB))
		time.Sleep(time.Second)
		learned := client.Stats().Window
		trickle()
		time.Sleep(time.Minute)
		if kept := client.Stats().Window; learned < 100_000 || kept < learned*9/10 || kept > learned*11/10 {
			t.Errorf("the window went from %d to %d", learned, kept)
		}
	})
}

func TestASmallReceiveWindowDoesNotInflateTheCongestionWindow(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		receiver := testConfig()
		receiver.ReceiveWindow = 64 * units.KiB
		client, server := newRig(t, path(100*units.Mbps, 50*ms, 0, 1), testConfig(), receiver).connect()
		transfer(t, client, server, randomBytes(8*units.MiB))
		if window := client.Stats().Window; window > 4*receiver.ReceiveWindow {
			t.Errorf("window %d", window)
		}
	})
}
