package transport

import (
	"errors"
	"io"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"example.com/rudp/units"
)

func TestTurnsBeginWhenACrowdWaitsForTheProcessor(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	l := listen(t, "127.0.0.1:0", testConfig())
	client, server := must(Dial(t.Context(), l.Addr().String(), testConfig())), must(l.AcceptConn(t.Context()))
	defer closeTogether(client, server)
	var stop atomic.Bool
	defer stop.Store(true)
	for range 2 * crowd {
		go func() {
			for !stop.Load() {
				runtime.Gosched()
			}
		}()
	}
	client.mu.Lock()
	defer client.mu.Unlock()
	client.flushWritten(client.now()-1, int(turnSize))
	if client.turns.until == 0 {
		t.Error("the writer takes no turns")
	}
}

func TestASimulationTakesNoTurns(t *testing.T) {
	onPair(t, func(t *testing.T, _ *rig, client, server *Conn) {
		transfer(t, client, server, randomBytes(units.MiB))
		if client.turns.until != 0 || client.turns.unheard != 0 {
			t.Errorf("the turns are %+v", client.turns)
		}
	})
}

func TestAWriterOnTheOnlyThreadStopsForACKs(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	l := listen(t, "127.0.0.1:0", testConfig())
	client, server := must(Dial(t.Context(), l.Addr().String(), testConfig())), must(l.AcceptConn(t.Context()))
	defer closeTogether(client, server)
	client.mu.Lock()
	defer client.mu.Unlock()
	client.flushWritten(client.now().Add(-maxUnheard), int(turnSize))
	if client.turns.heard == nil || client.turns.unheard != 0 {
		t.Error("it has not stopped")
	}
}

// A program may count on a write of some size returning before its peer reads.
func TestTurnsTakeNothingFromTheBuffers(t *testing.T) {
	l := listen(t, "127.0.0.1:0", testConfig())
	client, server := must(Dial(t.Context(), l.Addr().String(), testConfig())), must(l.AcceptConn(t.Context()))
	defer closeTogether(client, server)
	data := randomBytes(900 * units.KiB)
	client.takeTurns()
	client.SetWriteDeadline(time.Now().Add(time.Minute))
	if _, err := client.Write(data); err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(io.LimitReader(server, int64(len(data)))); err != nil || string(got) != string(data) {
		t.Errorf("read %d bytes: %v", len(got), err)
	}
}

func TestAWriterThatTakesTurnsBuffersLittle(t *testing.T) {
	onMux(t, path(units.Mbps, 10*ms, 0, 1), testConfig(), func(t *testing.T, r *rig, client, _ *Conn) {
		r.cut() // so that no ACK comes
		client.takeTurns()
		client.SetWriteDeadline(time.Now().Add(50 * ms))
		n, err := client.Write(make([]byte, units.MiB))
		if !errors.Is(err, os.ErrDeadlineExceeded) || n > int(2*turnSize) {
			t.Errorf("%d bytes were taken: %v", n, err)
		}
	})
}

func TestAWriterThatTakesTurnsFillsItsPathWhateverItsWindow(t *testing.T) {
	long(t)
	const rate, rtt = 50 * units.Mbps, 100 * ms
	network := path(rate, rtt, 0, 1)
	network.Forward.QueueBytes = 64 * units.MiB
	onMux(t, network, using("le-rack", "fixed:packets=20000"), func(t *testing.T, r *rig, client, server *Conn) {
		client.takeTurns()
		got := steadyRate(client, server, time.Second, time.Second)
		if held := r.dialer.MemoryUsed(); got < 0.9*rate || held > 3*rate.Over(rtt) {
			t.Errorf("it holds %v at %v", held, got)
		}
	})
}

func (c *Conn) takeTurns() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.turns.until = units.Never
}
