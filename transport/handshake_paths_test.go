package transport

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// wantAccepted checks that the server gets the client's connection soon, and that it carries data both ways.
func wantAccepted(t *testing.T, listener *Listener, client *Conn, began time.Time) {
	t.Helper()
	timeout := time.AfterFunc(time.Until(began.Add(1500*ms)), func() { listener.Close() })
	server, err := listener.AcceptConn(t.Context())
	timeout.Stop()
	if err != nil {
		t.Fatalf("no connection was accepted: %v", err)
	}
	go io.Copy(server, server)
	client.Write(make([]byte, 5000))
	client.SetReadDeadline(began.Add(2500 * ms))
	if _, err := io.ReadFull(client, make([]byte, 5000)); err != nil {
		t.Fatal(err)
	}
}

// At this rate the packets of a flight are 10 ms apart, so the client also moves between any two of them.
func TestAClientMayMoveAtAnyMomentOfItsHandshake(t *testing.T) {
	for at := 5 * ms; at < 150*ms; at += 10 * ms {
		t.Run(fmt.Sprint(at), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, path(units.Mbps, 40*ms, 0, 1), testConfig(), testConfig())
				began := time.Now()
				time.AfterFunc(at, func() { r.Client.Move() })
				wantAccepted(t, r.listener, r.dial(), began)
			})
		})
	}
}

func TestAHelloFromAnotherAddressMustBeAdmittedAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var admitted string
		config := testConfig()
		config.Admit = func(client net.Addr) bool {
			admitted = cmp.Or(admitted, client.String())
			return client.String() == admitted
		}
		r := newRig(t, path(0, 40*ms, 0, 1), testConfig(), config)
		time.AfterFunc(10*ms, func() { r.Client.Move() })
		if _, err := r.dialer.Dial(t.Context(), r.listener.Addr()); !errors.Is(err, ErrRefused) {
			t.Errorf("Dial: %v", err)
		}
	})
}

func TestADialOverSeveralLinksDoesNotCommitToTheFirstByEarlyData(t *testing.T) {
	config := changedKey(func(*tls.Config) {})
	config.EarlyData = true
	listener := must(Listen("127.0.0.1:0", config))
	defer listener.Close()
	dialsEarly := func(links ...Link) bool {
		client := must(Dialer{Links: links}.Dial(t.Context(), listener.Addr().String(), config))
		defer client.Abort(0, "")
		must(client.Ping(t.Context())) // the ticket comes ahead of the answer
		return client.handshook != nil
	}
	dialsEarly()
	if one, two := dialsEarly(), dialsEarly(Link{}, Link{Interface: "unplugged0"}); !one || two {
		t.Errorf("early by one link: %t, and by two: %t", one, two)
	}
}

func TestAnAddedPathCarriesTheEndOfAHandshake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, path(0, 40*ms, 0, 1), testConfig(), testConfig())
		var sent, received atomic.Int64
		second := path(0, 60*ms, 0, 1)
		second.Forward.Filter = func(p netsim.Packet) netsim.Verdict {
			if packet.Type(p.Data[0]) == packet.Handshake {
				sent.Add(int64(len(p.Data)))
			}
			if sent.Load() > 3*received.Load() {
				t.Errorf("an address that sent %d bytes got %d", received.Load(), sent.Load())
			}
			return netsim.Pass
		}
		second.Reverse.Filter = func(p netsim.Packet) netsim.Verdict {
			received.Add(int64(len(p.Data)))
			return netsim.Pass
		}
		socket := must(must(r.AddBranch(second)).AddClient(netsim.Host{}))
		began := time.Now()
		time.AfterFunc(30*ms, func() { r.both(dead) })
		client := r.dial()
		must(client.AddPath(PathConfig{Socket: socket, Remote: r.listener.Addr(), Role: PathStandby}))
		wantAccepted(t, r.listener, client, began)
	})
}

func TestAHandshakeOutlivesItsStream(t *testing.T) {
	for _, early := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			config := testConfig()
			config.EarlyData = early
			near, far, beneath := streamSockets(t, path(0, 40*ms, 0, 1))
			dialer, acceptor := must(NewEndpoint(near, config)), must(NewEndpoint(far, config))
			direct := must(netsim.NewPair(path(0, 40*ms, 0, 1)))
			defer direct.Close()
			defer dialer.Close()
			defer acceptor.Close()
			acceptor.AddSocket(direct.Server)
			listener := must(acceptor.Listen())
			must(dialer.Dial(t.Context(), near.LocalAddr())).Ping(t.Context()) // for a ticket
			must(listener.AcceptConn(t.Context()))

			began := time.Now()
			time.AfterFunc(30*ms, func() { beneath.both(dead) })
			time.AfterFunc(50*ms, func() { far.Close() })
			client := must(dialer.Dial(t.Context(), near.LocalAddr()))
			must(client.AddPath(PathConfig{Socket: direct.Client, Remote: direct.Server.LocalAddr()}))
			wantAccepted(t, listener, client, began)
		})
	}
}
