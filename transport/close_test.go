package transport

import (
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// The sender's socket goes the moment that Close returns, as when a program exits.
func TestCloseThenExitLosesNothing(t *testing.T) {
	data := randomBytes(100 * units.KiB)
	for seed := range lessIfShort(uint64(60)) {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, path(50*units.Mbps, 100*ms, 0.05+0.1*float64(seed%3), seed), testConfig(), testConfig())
			client, server := r.connect()
			go func() { <-client.Done(); r.Client.Close() }()
			transfer(t, client, server, data)
		})
	}
}

// dropFirst drops the first n packets after the handshake.
func dropFirst(n int) func(netsim.Packet) netsim.Verdict {
	return func(p netsim.Packet) netsim.Verdict {
		if _, stream := wire.PeekOrder(p.Data); stream && n > 0 {
			n--
			return netsim.Drop
		}
		return netsim.Pass
	}
}

func TestEOFSurvivesLostFINsAndLostLastACKs(t *testing.T) {
	for _, size := range []units.Bytes{0, 1} {
		for _, lost := range [][2]int{{3, 0}, {0, 4}, {2, 2}} {
			synctest.Test(t, func(t *testing.T) {
				network := path(0, 40*ms, 0, 1)
				network.Forward.Filter, network.Reverse.Filter = dropFirst(lost[0]), dropFirst(lost[1])
				r := newRig(t, network, testConfig(), testConfig())
				client, server := r.connect()
				r.listener.Close()
				if took := transfer(t, client, server, randomBytes(size)); took > 12*40*ms {
					t.Errorf("%d bytes, losing %v: closed in %v", size, lost, took)
				}
			})
		}
	}
}

func TestHalfClose(t *testing.T) {
	onPair(t, func(t *testing.T, _ *rig, client, server *Conn) {
		client.Write([]byte("question"))
		client.CloseWrite()
		if _, err := client.Write([]byte("more")); err == nil {
			t.Error("Write worked after CloseWrite")
		}
		if got, err := io.ReadAll(server); string(got) != "question" || err != nil {
			t.Fatalf("read %q, %v", got, err)
		}
		time.Sleep(5 * time.Minute)
		transfer(t, server, client, []byte("answer"))
	})
}

func TestCloseRefusesInputButDeliversOutput(t *testing.T) {
	onPair(t, func(t *testing.T, _ *rig, client, server *Conn) {
		data, closed := randomBytes(300*units.KiB), make(chan error)
		client.Write(data)
		go func() { closed <- client.Close() }()
		if _, err := server.Write(make([]byte, 10*units.MiB)); !errors.Is(err, ErrPeerClosed) {
			t.Errorf("the peer's Write: %v", err)
		}
		if err := <-closed; err != nil {
			t.Errorf("Close: %v", err)
		}
		if got, err := io.ReadAll(server); err != nil || string(got) != string(data) {
			t.Errorf("read %d bytes after the peer had gone: %v", len(got), err)
		}
		if err := server.Close(); !errors.Is(err, ErrPeerClosed) {
			t.Errorf("the peer's Close: %v", err)
		}
		if _, err := client.Read(data); !errors.Is(err, net.ErrClosed) || !errors.Is(client.Close(), net.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	})
}

func TestCloseGivesUpOnAPeerThatDoesNotRead(t *testing.T) {
	for linger, want := range map[time.Duration]time.Duration{2 * time.Second: 2 * time.Second, 0: 5 * time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			config := testConfig()
			config.Linger = linger
			client, server := newRig(t, path(0, 40*ms, 0, 1), config, testConfig()).connect()
			client.Write(make([]byte, 700*units.KiB))
			start := time.Now()
			if err := client.Close(); !errors.Is(err, ErrLingerTimeout) || (time.Since(start)-want).Abs() > time.Second {
				t.Errorf("Close took %v: %v", time.Since(start), err)
			}
			if _, err := io.ReadAll(server); err == nil {
				t.Error("a cut stream ended with EOF")
			}
		})
	}
}

func TestAbortCarriesItsReasonAsText(t *testing.T) {
	onPair(t, func(t *testing.T, _ *rig, client, server *Conn) {
		client.Abort(7, "disk full\x1b[2J\xff"+strings.Repeat("x", 5000))
		_, err := server.Read(make([]byte, 1))
		reset, ok := errors.AsType[*ResetError](err)
		if !ok || reset.Code != 7 || len(reset.Reason) != 512 || !strings.Contains(err.Error(), `disk full\x1b`) {
			t.Fatalf("got %.80v", err)
		}
		if _, err := server.Write([]byte{1}); !errors.As(err, &reset) || server.Close() == nil {
			t.Errorf("Write: %v", err)
		}
		if err := client.Close(); err != nil {
			t.Errorf("Close after Abort: %v", err)
		}
	})
}

func TestConfirmEOFWaitsForTheReader(t *testing.T) {
	for _, algorithm := range []string{"le-rack", "newreno", "le"} {
		for _, fails := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				config := testConfig()
				config.ConfirmEOF = true
				client, server := newRig(t, path(0, 40*ms, 0.2, 1), using(algorithm, ""), config).connect()
				go func() {
					time.Sleep(20 * time.Second)
					if fails {
						server.Abort(1, "could not store it")
					}
					io.ReadAll(server)
				}()
				client.Write([]byte("data"))
				start := time.Now()
				if err := client.Close(); (err != nil) != fails || time.Since(start) < 20*time.Second {
					t.Errorf("%s: Close took %v: %v", algorithm, time.Since(start), err)
				}
			})
		}
	}
}

func TestLateCopiesOpenNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := path(0, 40*ms, 0, 1)
		network.Forward.Duplicate = 1
		r := newRig(t, network, testConfig(), testConfig())
		copies := r.tap()
		client, server := r.connect()
		transfer(t, client, server, []byte("once"))
		time.Sleep(5 * time.Second)
		for range len(copies) {
			r.Client.WriteTo(<-copies, r.listener.Addr())
		}
		time.Sleep(time.Minute)
		if n := r.waiting(); n > 0 || !r.acceptor.empty() {
			t.Errorf("%d more connections wait, or state was left", n)
		}
		if failed := r.acceptor.Stats().HandshakesFailed; failed > 0 {
			t.Errorf("the copies started %d handshakes", failed)
		}
	})
}

func TestDeadlinesInterruptAndLoseNothing(t *testing.T) {
	onPair(t, func(t *testing.T, _ *rig, client, server *Conn) {
		client.SetDeadline(time.Now().Add(time.Hour))
		time.AfterFunc(time.Second, func() { client.SetDeadline(time.Unix(1, 0)) })
		data := randomBytes(3 * units.MiB)
		n, err := client.Write(data)
		_, readErr := client.Read(make([]byte, 1))
		if !errors.Is(err, os.ErrDeadlineExceeded) || !errors.Is(readErr, os.ErrDeadlineExceeded) || n == 0 {
			t.Fatalf("wrote %d: %v; read: %v", n, err, readErr)
		}
		client.SetDeadline(time.Time{})
		head := make([]byte, n)
		if _, err := io.ReadFull(server, head); err != nil || string(head) != string(data[:n]) {
			t.Fatal("the part written before the deadline differs:", err)
		}
		transfer(t, client, server, data[n:])
	})
}

func TestClosingTheSocketUnblocksEverything(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, _, server *Conn) {
		time.AfterFunc(time.Second, func() { r.Server.Close() })
		_, readErr := server.Read(make([]byte, 1))
		_, acceptErr := r.listener.Accept()
		if !errors.Is(readErr, net.ErrClosed) || !errors.Is(acceptErr, net.ErrClosed) || server.Close() == nil {
			t.Errorf("Read: %v; Accept: %v", readErr, acceptErr)
		}
	})
}

func TestClosingAnEndpointTellsItsPeers(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, _ *Conn) {
		r.acceptor.Close()
		if reset, ok := errors.AsType[*ResetError](client.Err()); !ok || reset.Code != ResetGaveUp {
			t.Errorf("got %v", client.Err())
		}
	})
}
