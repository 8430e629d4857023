package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/units"
)

func listen(t *testing.T, address string, config *Config) *Listener {
	t.Helper()
	l, err := Listen(address, config)
	if err != nil && strings.Contains(address, "::") {
		t.Skip("no IPv6 here:", err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func portOf(l *Listener) string { return fmt.Sprint(l.Addr().(*net.UDPAddr).Port) }

func echoAll(l *Listener) {
	for {
		c, err := l.Accept()
		if err != nil {
			return
		}
		go func() { io.Copy(c, c); c.Close() }()
	}
}

func TestRealSockets(t *testing.T) {
	for _, c := range []struct {
		listen, dial string
		plain        bool
	}{{"127.0.0.1", "127.0.0.1", false}, {"127.0.0.1", "localhost", true}, {"::1", "::1", false}, {"", "", false}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			config := testConfig()
			config.DisableOffload = c.plain
			l := listen(t, net.JoinHostPort(c.listen, "0"), config)
			client := must(Dial(t.Context(), net.JoinHostPort(c.dial, portOf(l)), config))
			transfer(t, client, must(l.AcceptConn(t.Context())), randomBytes(lessIfShort(8*units.MiB)))
		})
	}
}

func TestAWildcardListenerAnswersFromTheAddressCalled(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127/8, and is asked for the address called")
	}
	l := listen(t, ":0", testConfig())
	client := must(Dial(t.Context(), "127.0.0.9:"+portOf(l), testConfig()))
	transfer(t, must(l.AcceptConn(t.Context())), client, randomBytes(units.MiB))
	if got := client.RemoteAddr().String(); got != "127.0.0.9:"+portOf(l) {
		t.Errorf("answers came from %s", got)
	}
}

func TestManyDialsAtOnce(t *testing.T) {
	config := testConfig()
	config.HandshakeTimeout = time.Minute
	l := listen(t, "127.0.0.1:0", config)
	go echoAll(l)
	data := randomBytes(128 * units.KiB)
	var group sync.WaitGroup
	for range lessIfShort(200) {
		group.Go(func() {
			c, err := Dial(t.Context(), l.Addr().String(), config)
			if err != nil {
				t.Error(err)
				return
			}
			go func() { c.Write(data); c.CloseWrite() }()
			if got, err := io.ReadAll(c); errors.Join(err, c.Close()) != nil || !bytes.Equal(got, data) {
				t.Errorf("echoed %d bytes: %v", len(got), err)
			}
		})
	}
	group.Wait()
}

func TestAClosedPortFailsAtOnce(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("tested on Linux only")
	}
	l := listen(t, "127.0.0.1:0", testConfig())
	l.Close()
	if _, err := Dial(t.Context(), l.Addr().String(), testConfig()); !errors.Is(err, ErrRefused) {
		t.Errorf("got %v", err)
	}
}

func TestAPortIsFreeWhenCloseReturns(t *testing.T) {
	l := listen(t, "127.0.0.1:0", testConfig())
	for range 500 {
		l.Close()
		l = listen(t, l.Addr().String(), testConfig())
	}
}

func TestClosingAListenersEndpointIsNoError(t *testing.T) {
	if err := listen(t, "127.0.0.1:0", testConfig()).Endpoint().Close(); err != nil {
		t.Error(err)
	}
}

var otherTLS = sync.OnceValue(func() *tls.Config { return must(SharedKey(NewCode())) })

func TestDialsLeakNothing(t *testing.T) {
	config := testConfig()
	config.HandshakeTimeout = 2 * time.Second
	l := listen(t, "127.0.0.1:0", config)
	go echoAll(l)
	held := func() int {
		files, _ := os.ReadDir("/proc/self/fd")
		return len(files) + runtime.NumGoroutine()
	}
	before := held()
	for i := range lessIfShort(50) {
		must(Dial(t.Context(), l.Addr().String(), testConfig())).Close()
		if _, err := Dial(t.Context(), l.Addr().String(), &Config{TLS: otherTLS()}); !errors.Is(err, ErrWrongKey) {
			t.Fatalf("with the wrong key: %v", err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i)*20*time.Microsecond)
		if c, err := Dial(ctx, l.Addr().String(), testConfig()); err == nil {
			c.Close()
		}
		cancel()
	}
	for deadline := time.Now().Add(time.Minute); held() > before || !l.endpoint.empty(); time.Sleep(20 * ms) {
		if time.Now().After(deadline) {
			t.Fatalf("%d more files and goroutines than before", held()-before)
		}
	}
}

func TestNoAllocationPerPacketOnRealSockets(t *testing.T) {
	long(t)
	l := listen(t, "127.0.0.1:0", testConfig())
	config := testConfig()
	config.MaxPacketSize = 1472
	client := must(Dial(t.Context(), l.Addr().String(), config))
	server := must(l.AcceptConn(t.Context()))
	defer closeTogether(client, server)
	go io.Copy(io.Discard, server)
	data := make([]byte, 16*units.MiB)
	client.Write(data)
	// What is left are pages and batches, which pools give up to the collector and the race detector.
	if allocations := testing.AllocsPerRun(2, func() { client.Write(data) }); allocations > float64(len(data)/1438/8) {
		t.Errorf("%v allocations for %d packets", allocations, len(data)/1438)
	}
}

func TestDialErrors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, path(0, 40*ms, 0, 1), &Config{TLS: otherTLS()}, testConfig())
		expect := func(ctx context.Context, want error, within time.Duration) {
			t.Helper()
			start := time.Now()
			if _, err := r.dialer.Dial(ctx, r.listener.Addr()); !errors.Is(err, want) || time.Since(start) > within {
				t.Errorf("after %v: %v, want %v", time.Since(start), err, want)
			}
		}
		expect(t.Context(), ErrWrongKey, 41*ms)
		time.Sleep(time.Second)
		if !r.acceptor.empty() || r.waiting() > 0 {
			t.Error("the listener kept the client with the wrong key")
		}
		r.listener.Close()
		expect(t.Context(), ErrRefused, 41*ms)
		r.acceptor.Close()
		expect(t.Context(), ErrHandshakeTimeout, 10*time.Second)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		expect(ctx, context.DeadlineExceeded, time.Second)
	})
}

// The client trusts any server, but cannot prove that it has the key.
func TestAClientWithoutTheKeyIsNeverAccepted(t *testing.T) {
	for name, certificates := range map[string][]tls.Certificate{
		"none": nil, "another key": otherTLS().Certificates, "the server's own": must(testTLS().GetConfigForClient(nil)).Certificates,
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, path(0, 40*ms, 0, 1), &Config{TLS: &tls.Config{InsecureSkipVerify: true, Certificates: certificates}}, testConfig())
			_, err := r.dial().Read(make([]byte, 1))
			if reset, ok := errors.AsType[*ResetError](err); !ok || reset.Code != ResetHandshake || r.waiting() > 0 {
				t.Errorf("with %s: %v", name, err)
			}
		})
	}
}

func TestSpellingsOfACode(t *testing.T) {
	key := func(secret string) []byte { return must(SharedKey(secret)).Certificates[0].Certificate[0] }
	if !bytes.Equal(key("\ufeff 7KQ2 M9XW–4hdt c3vb\r\n"), testTLS().Certificates[0].Certificate[0]) {
		t.Error("a retyped code gives another key")
	}
	if code, _ := asCode("oIl0-oooo-1111-zzzz"); code != "011000001111zzzz" {
		t.Errorf("letters that look like digits: %s", code)
	}
	if bytes.Equal(key("Correct horse battery staple"), key("correct horse battery staple")) {
		t.Error("a passphrase lost its letter case")
	}
	if _, err := SharedKey("  fifteen letters \n"); err == nil {
		t.Error("a short secret passed")
	}
	first, second := NewCode(), NewCode()
	if code, ok := asCode(first); !ok || first == second {
		t.Errorf("NewCode gave %s", code)
	}
}

func TestValidateNamesTheField(t *testing.T) {
	for field, c := range map[string]Config{
		"ReceiveWindow": {ReceiveWindow: 2 * units.GiB}, "IdleTimeout": {IdleTimeout: 30}, "MaxRate": {MaxRate: -1},
		"ResetKey": {ResetKey: []byte("short")}, "MaxPacketSize": {MaxPacketSize: 576}, "Lab.DelayedAck": {Lab: Lab{DelayedAck: time.Second}},
	} {
		c.TLS = testTLS()
		if c.Validate() == nil || !strings.Contains(c.Validate().Error(), field) {
			t.Errorf("%s: %v", field, c.Validate())
		}
	}
	if _, err := Listen("127.0.0.1:0", nil); err == nil || !strings.Contains(err.Error(), "SharedKey") {
		t.Errorf("without a Config: %v", err)
	}
}

func TestLogger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		config := testConfig()
		config.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		client, server := newRig(t, path(0, 40*ms, 0, 1), config, testConfig()).connect()
		transfer(t, client, server, nil)
		if text := log.String(); !strings.Contains(text, "connection open") || !strings.Contains(text, "connection ended") {
			t.Errorf("the log holds %q", text)
		}
	})
}
