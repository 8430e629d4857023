package transport

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/netsim"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// A stranger is another host on the rig's network. It counts its traffic.
type stranger struct {
	*netsim.Socket
	rig  *rig
	sent int
}

func (r *rig) stranger() *stranger {
	return &stranger{Socket: must(r.AddClient(netsim.Host{})), rig: r}
}

func (s *stranger) send(datagram []byte) {
	s.sent += len(datagram)
	s.WriteTo(datagram, s.rig.listener.Addr())
}

// answers returns what arrives within a wait.
func (s *stranger) answers(wait time.Duration) (datagrams [][]byte, total int) {
	s.SetReadDeadline(time.Now().Add(wait))
	for {
		buffer := make([]byte, 1500)
		n, _, err := s.ReadFrom(buffer)
		if err != nil {
			return datagrams, total
		}
		datagrams, total = append(datagrams, buffer[:n]), total+n
	}
}

// tap hands over copies of what the rig's client sends.
func (r *rig) tap() <-chan []byte {
	copies := make(chan []byte, 100)
	r.Update(func(c *netsim.Config) {
		c.Forward.Filter = func(p netsim.Packet) netsim.Verdict {
			if p.From.String() == r.Client.LocalAddr().String() && len(copies) < cap(copies) {
				copies <- slices.Clone(p.Data)
			}
			return netsim.Pass
		}
	})
	return copies
}

func TestForgedReplayedAndTruncatedPacketsChangeNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, path(0, 40*ms, 0, 1), testConfig(), testConfig())
		copies := r.tap()
		s := r.stranger()
		rng := rand.New(rand.NewPCG(1, 0))
		client, server := r.connect()
		client.Write(make([]byte, 20_000))
		server.Read(make([]byte, 1))
		time.Sleep(time.Second)
		before, address := server.Stats(), server.RemoteAddr().String()
		for len(copies) > 0 {
			genuine := <-copies
			s.send(genuine)
			for range 30 {
				flipped := slices.Clone(genuine)
				flipped[rng.IntN(min(len(flipped), 20+rng.IntN(2)*2000))] ^= 1 << rng.IntN(8)
				s.send(flipped)
				s.send(genuine[:rng.IntN(len(genuine))])
				s.send(append(slices.Clone(genuine[:9]), randomBytes(units.Bytes(rng.IntN(60)))...))
			}
		}
		_, answered := s.answers(time.Second)
		after := server.Stats()
		if after != before || server.Err() != nil || server.RemoteAddr().String() != address || answered > s.sent {
			t.Errorf("before %+v\nafter  %+v\n%v; %d bytes drew %d", before, after, server.Err(), s.sent, answered)
		}
		transfer(t, server, client, []byte("still here"))
	})
}

// A copy that outruns the original is authentic, yet its source is not the client.
func TestAnUnprovenAddressGetsNoData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, path(20*units.Mbps, 40*ms, 0, 1), testConfig(), testConfig())
		r.dialer.Close()
		r.Client = must(r.AddClient(netsim.Host{ExtraRTT: 20 * ms}))
		r.dialer = must(NewEndpoint(r.Client, testConfig()))
		client, server := r.connect()
		time.Sleep(time.Second)
		copies := r.tap()
		s := r.stranger()
		stop := make(chan struct{})
		go func() {
			for {
				select {
				case datagram := <-copies:
					s.send(datagram)
				case <-stop:
					return
				}
			}
		}()
		transfer(t, server, client, randomBytes(2*units.MiB))
		stop <- struct{}{}
		if _, answered := s.answers(time.Second); answered == 0 || answered > 3*s.sent {
			t.Errorf("%d bytes drew %d", s.sent, answered)
		}
	})
}

// opening returns a first packet that starts a handshake and does not finish its ClientHello.
func opening(n int) []byte {
	id := packet.ConnID{1, byte(n), byte(n >> 8), byte(n >> 16)}
	header := packet.Header{Type: packet.Initial, Destination: id, Version: wire.Version, Source: id}
	b := header.Append(make([]byte, 0, packet.BaseSize))
	flight := packet.Flight{Data: []byte{1, 0, 9, 0}}
	secret, _ := secure.InitialSecrets(id)
	return secret.Key().Seal(flight.Append(b)[:packet.BaseSize-packet.TagSize], len(b), 0)
}

func TestAFloodOfHandshakesMeetsTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, path(0, 40*ms, 0, 1), testConfig(), testConfig())
		s := r.stranger()
		for n := range 5000 {
			s.send(opening(n))
		}
		answers, answered := s.answers(100 * ms)
		if pending := r.acceptor.pending(); pending != tokenThreshold || len(answers) != 5000 || packet.Type(answers[0][0]) != packet.Retry || answered > s.sent/10 {
			t.Errorf("%d handshakes are pending, and there were %d answers", pending, len(answers))
		}
		start := time.Now()
		client, server := r.connect()
		if took := time.Since(start); took > 3*40*ms {
			t.Errorf("a real client took %v", took)
		}
		transfer(t, client, server, []byte("served"))
		time.Sleep(time.Minute)
		if !r.acceptor.empty() {
			t.Error("the flood left state behind")
		}
	})
}

func TestAFloodFromARealAddressMakesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, path(0, 40*ms, 0, 1), testConfig(), testConfig())
		s := r.stranger()
		for n := range 2 * maxIncoming {
			s.send(opening(n))
		}
		retries, _ := s.answers(100 * ms)
		for _, retry := range retries {
			var h packet.Header
			must(h.Parse(retry))
			h.Type = packet.Initial
			b := h.Append(make([]byte, 0, packet.BaseSize))
			secret, _ := secure.InitialSecrets(h.Destination)
			s.send(secret.Key().Seal(b[:packet.BaseSize-packet.TagSize], len(b), 0))
		}
		time.Sleep(100 * ms)
		if r.acceptor.pending() != maxIncoming {
			t.Errorf("%d handshakes are pending", r.acceptor.pending())
		}
		client, server := r.connect()
		transfer(t, client, server, []byte("served"))
	})
}

func TestAnUnknownVersionGetsAnAnswer(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, _, _ *Conn) {
		s, datagram := r.stranger(), opening(1)
		datagram[16] = 1
		s.send(datagram)
		s.send(datagram[:packet.BaseSize-1])
		answers, _ := s.answers(time.Second)
		var h packet.Header
		if len(answers) != 1 || !slices.Equal(packet.ParseVersions(answers[0][must(h.Parse(answers[0])):]), []uint32{wire.Version}) || h.Type != packet.Versions {
			t.Errorf("answers: %x", answers)
		}
	})
}
