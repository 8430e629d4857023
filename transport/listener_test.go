package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/units"
)

// onRig runs a test in virtual time, on a clean path with a round trip of 40 ms.
func onRig(t *testing.T, client, server *Config, test func(t *testing.T, r *rig)) {
	synctest.Test(t, func(t *testing.T) { test(t, newRig(t, path(50*units.Mbps, 40*ms, 0, 1), client, server)) })
}

func TestAClosedListenerKeepsWhatItAcknowledged(t *testing.T) {
	onRig(t, testConfig(), testConfig(), func(t *testing.T, r *rig) {
		silent := r.dial()
		finished, unfinished := r.dial(), r.dial()
		io.WriteString(finished, "an order")
		io.WriteString(unfinished, "half an")
		if err := finished.Close(); err != nil {
			t.Fatal(err)
		}
		r.listener.Close()
		time.Sleep(time.Minute)
		if !errors.Is(silent.Err(), ErrRefused) || !errors.Is(unfinished.Close(), ErrRefused) {
			t.Errorf("the clients that were not done have %v and %v", silent.Err(), unfinished.Err())
		}
		if got, err := io.ReadAll(must(r.listener.Accept())); string(got) != "an order" || err != nil {
			t.Errorf("read %q, %v", got, err)
		}
		if got, err := io.ReadAll(must(r.listener.Accept())); string(got) != "half an" || err == nil {
			t.Errorf("read %q, %v", got, err)
		}
		if _, err := r.listener.Accept(); err != net.ErrClosed {
			t.Errorf("then Accept gave %v", err)
		}
	})
}

func TestClosingAnEndpointReportsLostData(t *testing.T) {
	for name, c := range map[string]struct {
		script func(r *rig, server *Conn)
		want   error
	}{
		"open, all delivered": {func(_ *rig, c *Conn) { c.Write([]byte("x")); time.Sleep(time.Second) }, nil},
		"open, not delivered": {func(_ *rig, c *Conn) { c.Write([]byte("x")) }, errCutOff},
		"closing, delivered":  {func(_ *rig, c *Conn) { c.Write([]byte("x")); c.AsTCP().Close() }, nil},
		"closing, lost":       {func(r *rig, c *Conn) { r.cut(); c.Write([]byte("x")); c.AsTCP().Close() }, ErrIdleTimeout},
		"closed, lost since":  {func(r *rig, c *Conn) { r.cut(); c.Write([]byte("x")); c.AsTCP().Close(); <-c.Done() }, ErrIdleTimeout},
		"lost, then closed":   {func(r *rig, c *Conn) { r.cut(); c.Write([]byte("x")); <-c.Done(); c.AsTCP().Close() }, ErrIdleTimeout},
		"lost, and reported":  {func(r *rig, c *Conn) { r.cut(); c.Write([]byte("x")); c.Close() }, nil},
		"failed while idle":   {func(r *rig, c *Conn) { r.cut(); <-c.Done(); c.AsTCP().Close() }, nil},
		"aborted":             {func(_ *rig, c *Conn) { c.Write([]byte("x")); c.Abort(1, "") }, nil},
	} {
		onPair(t, func(t *testing.T, r *rig, _, server *Conn) {
			c.script(r, server)
			if err := r.acceptor.Close(); !errors.Is(err, c.want) {
				t.Errorf("%s: got %v, want %v", name, err, c.want)
			}
		})
	}
}

func TestShutdownServesThoseWhoAreIn(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		waiting := r.dial()
		time.Sleep(time.Second)
		done := make(chan error, 1)
		go func() { done <- r.listener.Shutdown(t.Context()) }()
		time.Sleep(time.Minute)
		if _, err := r.dialer.Dial(t.Context(), r.listener.Addr()); !errors.Is(err, ErrRefused) {
			t.Errorf("a new client got %v", err)
		}
		transfer(t, server, client, randomBytes(100*units.KiB))
		time.Sleep(time.Minute)
		if len(done) > 0 {
			t.Fatalf("Shutdown returned %v with a connection open", <-done)
		}
		transfer(t, must(r.listener.AcceptConn(t.Context())), waiting, []byte("late"))
		if _, err := r.listener.Accept(); err != net.ErrClosed {
			t.Errorf("then Accept gave %v", err)
		}
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
}

func TestShutdownResetsThoseWhoOutstayIt(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		go server.Write(make([]byte, 10*units.MiB)) // which the client does not read
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		began := time.Now()
		err := r.listener.Shutdown(ctx)
		if !errors.Is(err, context.DeadlineExceeded) || time.Since(began) != time.Second {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
		time.Sleep(time.Second)
		if reset, ok := errors.AsType[*ResetError](client.Err()); !ok || reset.Code != ResetGaveUp {
			t.Errorf("the client has %v", client.Err())
		}
	})
}

func TestShutdownAfterCloseWaitsForTheBackground(t *testing.T) {
	for _, lost := range []bool{false, true} {
		onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
			if lost {
				r.cut()
			}
			go io.Copy(io.Discard, client)
			server.Write(make([]byte, 10_000))
			server.AsTCP().Close()
			r.listener.Close()
			err := r.listener.Shutdown(t.Context())
			if got := client.Stats().BytesReceived; (err != nil) != lost || (got < 10_000) != lost {
				t.Errorf("the client has %d bytes, and Shutdown returned %v", got, err)
			}
		})
	}
}

func TestAPeerThatReadsNoFurtherIsNoErrorAsOnTCP(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		server.Write(make([]byte, 100_000))
		server.AsTCP().Close()
		client.Close()
		if err := r.listener.Shutdown(t.Context()); err != nil {
			t.Error(err)
		}
		if got := server.Stats().BytesAcked; got >= 100_000 {
			t.Errorf("all %d bytes were delivered, so the test shows nothing", got)
		}
	})
}

func TestShutdownFreesThePort(t *testing.T) {
	listener := must(Listen("127.0.0.1:0", testConfig()))
	client := must(Dial(t.Context(), listener.Addr().String(), testConfig()))
	server := must(listener.AcceptConn(t.Context()))
	go client.Close()
	go server.Close()
	if err := listener.Shutdown(t.Context()); err != nil {
		t.Fatal(err)
	}
	must(Listen(listener.Addr().String(), testConfig())).Close()
}

func TestAdmitIsAskedOnceAndBeforeTLS(t *testing.T) {
	var asked []string
	hellos := 0
	server := &Config{
		TLS: &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			hellos++
			return testTLS().GetConfigForClient(hello)
		}},
		Admit: func(client net.Addr) bool {
			asked = append(asked, client.String())
			return len(asked) > 1
		},
	}
	onRig(t, testConfig(), server, func(t *testing.T, r *rig) {
		if _, err := r.dialer.Dial(t.Context(), r.listener.Addr()); !errors.Is(err, ErrRefused) || hellos > 0 {
			t.Errorf("got %v, after %d hellos", err, hellos)
		}
		r.connect()
		synctest.Wait()
		if len(asked) != 2 || asked[0] != r.dialer.LocalAddr().String() {
			t.Errorf("two dials asked about %v", asked)
		}
		if stats := r.acceptor.Stats(); stats.Refused != 1 || stats.Accepted != 1 || stats.HandshakesFailed != 0 {
			t.Errorf("%+v", stats)
		}
	})
}

func TestCallbacksSeeTheAddresses(t *testing.T) {
	var seen []string
	note := func(hello *tls.ClientHelloInfo) {
		seen = append(seen, hello.Conn.RemoteAddr().(*net.TCPAddr).String()+" "+hello.Conn.LocalAddr().String())
	}
	shared := must(testTLS().GetConfigForClient(nil))
	server := &tls.Config{
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			note(hello)
			return nil, nil
		},
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			note(hello)
			return &shared.Certificates[0], nil
		},
	}
	onRig(t, testConfig(), &Config{TLS: server}, func(t *testing.T, r *rig) {
		r.connect()
		want := r.dialer.LocalAddr().String() + " " + r.listener.Addr().String()
		if len(seen) != 2 || seen[0] != want || seen[1] != want {
			t.Errorf("got %q, want %q twice", seen, want)
		}
	})
}

func TestEndpointStatsSumUpItsConnections(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		transfer(t, client, server, randomBytes(5000))
		r.dial().Write(make([]byte, 300))
		aborted, _ := r.connect() // which accepts the one before
		time.Sleep(time.Second)
		if got := r.acceptor.Stats(); got.Open != 2 || got.Waiting != 1 || got.Accepted != 3 || got.BytesReceived != 5300 || got.Failed != 0 {
			t.Errorf("the server has %+v", got)
		}
		aborted.Abort(1, "")
		time.Sleep(time.Second)
		got := r.dialer.Stats()
		if got.Open != 1 || got.Dialed != 3 || got.Failed != 1 || got.BytesSent != 5300 || got.PacketsSent <= client.Stats().PacketsSent {
			t.Errorf("the client has %+v", got)
		}
	})
}

func TestEachLogRecordNamesItsConnection(t *testing.T) {
	var log strings.Builder
	config := testConfig()
	config.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	onRig(t, config, config, func(t *testing.T, r *rig) {
		client, server := r.connect()
		transfer(t, client, server, nil)
		r.listener.Close()
		r.dialer.Dial(t.Context(), r.listener.Addr())
		time.Sleep(time.Minute)
		synctest.Wait()
		text := log.String()
		if client.ID() != server.ID() || strings.Count(text, " conn="+client.ID()) != 4 || strings.Count(text, " conn=") != 6 || strings.Count(text, "\n") != 6 {
			t.Errorf("the IDs are %s and %s, and the log holds\n%s", client.ID(), server.ID(), text)
		}
	})
}
