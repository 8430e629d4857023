package conn

import (
	"cmp"
	"errors"
	"strings"
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

func TestPositionsWrapAndKeysChangeUnderLoss(t *testing.T) {
	for _, algorithm := range []string{"le-rack", "le", "sack", "newreno"} {
		config := testConfig(algorithm)
		config.Sequence.FirstSeq, config.Sequence.FirstOrder = 1<<32-100_000, secure.EpochPackets-100
		d := newDuel(config, 0.1)
		d.stream(t, pattern(400_000))
		if next := d.ends[0].best.sender.NextOrder(); next <= secure.EpochPackets {
			t.Errorf("%s stopped at order %d, before the key update", algorithm, next)
		}
	}
}

func TestOrdersWrapUnderLoss(t *testing.T) {
	config := testConfig("")
	config.Sequence.FirstOrder = 1<<32 - 100
	newDuel(config, 0.1).stream(t, pattern(400_000))
}

func TestOverhead(t *testing.T) {
	client, _ := newConns(testConfig(""))
	client.First().Write(0, pattern(500))
	b := packet.NewBatch()
	client.Send(0, client.best, b)
	if len(b.Sizes) != 1 || b.Sizes[0] != 500+34 {
		t.Errorf("500 bytes left as packets of %v", b.Sizes)
	}
}

func TestMisbehavingPeer(t *testing.T) {
	one := []byte{1}
	for complaint, segments := range map[string][]packet.Segment{
		"acknowledged what was never sent":             {ackOf(1001)},
		"selectively acknowledged what was never sent": {ackOf(0, wire.Range{Start: 900, End: 1001})},
		"it acknowledged":                              {{Flags: packet.HasAck, Ack: packet.Ack{Echo: 50}}},
		"beyond the window":                            {{Seq: 512 << 10, Data: one}},
		"beyond the end":                               {{Flags: packet.FIN, Seq: 5}, {Seq: 5, Data: one}},
		"end of its stream":                            {{Seq: 9, Data: one}, {Flags: packet.FIN, Seq: 5}},
		"malformed":                                    {{Flags: packet.NoMore}},
		"required but unknown":                         {{Flags: packet.HasOptions, Options: packet.Options{0xff, 0, 0}}},
	} {
		victim, peer := newConns(testConfig(""))
		victim.First().Write(0, pattern(1000))
		victim.Send(0, victim.best, packet.NewBatch())
		for _, seg := range segments {
			victim.Receive(1, forge(peer, seg))
		}
		if err := victim.Err(); !errors.Is(err, packet.ErrProtocol) || !strings.Contains(err.Error(), complaint) {
			t.Errorf("got %v, want %q", err, complaint)
		}
		b := packet.NewBatch()
		victim.Send(1, victim.best, b)
		peer.Receive(2, b.Data[:b.Sizes[0]])
		if victim.First().Finished() || peer.Err() == nil {
			t.Errorf("%s: the stream looks complete, or the peer was not told", complaint)
		}
	}
}

func TestAMillionHolesAreRefused(t *testing.T) {
	victim, peer := newConns(testConfig(""))
	sent := 0
	for ; sent < 1e6 && victim.Err() == nil; sent++ {
		victim.Receive(1, forge(peer, packet.Segment{Seq: wire.Seq(2*sent + 1), Data: []byte{1}}))
	}
	if err := victim.Err(); err == nil || !strings.Contains(err.Error(), "too many holes") || sent > 100_000 {
		t.Errorf("after %d holes: %v", sent, err)
	}
}

func TestAMillionSackedHolesAreRefused(t *testing.T) {
	config := testConfig("")
	config.Sequence.Start.Window, config.IgnoreHandshakeRTT = units.MiB, true
	victim, peer := newConns(config)
	victim.First().Write(0, pattern(500_000))
	for range 3 {
		victim.Send(0, victim.best, packet.NewBatch())
	}
	for at := wire.Seq(1); at < 499_000 && victim.Err() == nil; {
		var blocks []wire.Range
		for ; len(blocks) < packet.MaxBlocks; at += 2 {
			blocks = append(blocks, wire.Range{Start: at, End: at + 1})
		}
		victim.Receive(1, forge(peer, ackOf(0, blocks...)))
	}
	if err := victim.Err(); err == nil || !strings.Contains(err.Error(), "too many holes") {
		t.Errorf("got %v", err)
	}
}

func TestReplayChangesNothing(t *testing.T) {
	victim, peer := newConns(testConfig(""))
	datagram := forge(peer, packet.Segment{Flags: packet.Ping, Data: []byte("once")})
	replay := append([]byte(nil), datagram...)
	victim.Receive(1, datagram)
	victim.Send(1, victim.best, packet.NewBatch())
	b := packet.NewBatch()
	receipt := victim.Receive(2, replay)
	victim.Send(2, victim.best, b)
	if receipt.Authentic || len(b.Sizes) > 0 || victim.First().Readable() != 4 {
		t.Errorf("receipt %+v, answers %v", receipt, b.Sizes)
	}
}

// A machine that wakes from sleep finds its clock far ahead.
func TestClockJump(t *testing.T) {
	d := newDuel(testConfig(""), 0)
	d.step()
	d.now = d.now.Add(20 * time.Second)
	for range 4 {
		d.step()
	}
	if err := errors.Join(d.ends[0].Err(), d.ends[1].Err()); err != nil {
		t.Fatalf("a short sleep: %v", err)
	}
	d.now = d.now.Add(time.Hour)
	d.step()
	if d.ends[0].Err() != ErrIdleTimeout {
		t.Errorf("a long sleep: %v", d.ends[0].Err())
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	for _, loss := range []float64{0, 0.1} {
		config := testConfig("")
		config.Sequence.FlightLimit = 400_000
		d := newDuel(config, loss)
		chunk := pattern(1 << 19)
		move := func() {
			for range 100 {
				d.ends[0].First().Write(d.now, chunk)
				d.step()
				d.ends[1].First().Consume(int(d.ends[1].First().Readable()))
			}
		}
		for range 5 {
			move()
		}
		before := d.ends[0].Stats().PacketsSent
		allocations := testing.AllocsPerRun(3, move)
		// The pool of pages gives some up, to the collector and to the race detector.
		if packets := float64(d.ends[0].Stats().PacketsSent-before) / 4; packets < 1000 || allocations > packets/50 {
			t.Errorf("loss %v: %v allocations for %v packets", loss, allocations, packets)
		}
	}
}

// FuzzConn plays an authenticated peer that sends anything, beside an application
// that does anything. The connection may fail, but only cleanly, and it must end.
func FuzzConn(f *testing.F) {
	record := func(ops ...[]byte) (script []byte) {
		for _, op := range ops {
			script = append(append(script, byte(len(op))), op...)
		}
		return script
	}
	segment := func(s packet.Segment) []byte { return s.Append([]byte{0}) }
	thin := packet.Segment{Flags: packet.HasAck, Ack: packet.Ack{Window: 9000, Echo: 3, History: []uint64{0b1010}}}
	for algorithm := range byte(4) {
		f.Add(algorithm, record([]byte{1, 200}, []byte{2, 9}, segment(ackOf(0, wire.Range{Start: 2000, End: 3000})), segment(thin), []byte{2, 255},
			segment(packet.Segment{Seq: 3, Data: []byte("late")}), segment(packet.Segment{Flags: packet.FIN, Seq: 7}), []byte{3}, []byte{5}))
	}
	open := packet.Piece{Kind: packet.PieceWindow, Stream: 2, Offset: 9000, Length: 1}
	f.Add(byte(128), record([]byte{1, 200}, segment(packet.Segment{Data: open.AppendHeader(nil)}), []byte{2, 99}, segment(thin), []byte{4}, []byte{5}))
	probe := packet.Segment{Flags: packet.Wide | packet.HasOptions, Options: packet.Control{Challenge: 1, Probe: &packet.Probe{Role: packet.Bonded}}.Options()}
	f.Add(byte(0), record([]byte{1, 200}, probe.Append([]byte{6}), thin.Append([]byte{6}), []byte{2, 99}, segment(probe), []byte{5}))
	source := packet.Segment{Flags: packet.Coded, Seq: 3, Data: []byte("late")}
	source.Code.Count = 2
	parity := source
	parity.Code.Parity = true
	f.Add(byte(0), record(segment(source), []byte{1, 200}, []byte{2, 9}, segment(parity), []byte{2, 99}, segment(parity)))
	f.Fuzz(func(t *testing.T, algorithm byte, script []byte) {
		catalog := recovery.Catalog()
		config := testConfig(catalog[int(algorithm)%len(catalog)].Name)
		if algorithm >= 128 {
			multiplexed(config)
		}
		var view recovery.Sender // the victim's, which is made first
		newAlgorithm := config.Sequence.Recovery.New
		config.Sequence.Recovery.New = func(s recovery.Sender) recovery.Algorithm {
			view = cmp.Or(view, s)
			return newAlgorithm(s)
		}
		victim, peer := newConns(config)
		var now units.Time
		var second *Path // the peer's
		batch, closed := packet.NewBatch(), false
		pump := func() {
			for turn := 0; turn == 0 || victim.Deadline() <= now; turn++ {
				if turn == 20 {
					t.Fatalf("the deadline %v stays before %v: the timer would spin", victim.Deadline(), now)
				}
				victim.Expire(now)
				for _, p := range victim.paths {
					batch.Reset()
					victim.Send(now, p, batch)
				}
			}
			s, r := victim.best.sender, victim.receiver.Arrived()
			if s.Una() > s.Max() || view.InFlight() < 0 || view.Sacked() > s.Max().Sub(s.Una()) || victim.First().Readable() < 0 || r.Next > r.Highest {
				t.Fatalf("broken state: %+v\n%+v", s, r)
			}
		}
		for len(script) > 1 {
			op := script[1:min(1+max(int(script[0]), 1), len(script))]
			script = script[1+len(op):]
			switch amount := int(op[len(op)-1]); op[0] % 7 {
			case 0:
				victim.Receive(now, forgeBody(peer, op[1:]))
			case 6:
				if second == nil {
					second = openPath(t, peer, now, packet.Ordinary)
				}
				if p := victim.Receive(now, forgeOn(second, op[1:])).Path; p != nil && !p.proven && !p.removed {
					victim.Migrate(p, testRoute)
					victim.OnMoved(now, p)
				}
			case 1:
				if !closed && victim.WriteErr() == nil && victim.First().Stopped() == nil {
					victim.First().Write(now, make([]byte, amount*amount))
				}
			case 2:
				now = now.Add(time.Duration(amount*amount) * 50 * time.Microsecond)
			case 3:
				victim.First().Read(make([]byte, amount))
				victim.AfterRead()
			case 4:
				closed = true
				victim.First().CloseWrite()
			case 5:
				closed = true
				victim.Close(now)
			}
			pump()
		}
		for limit := now.Add(time.Minute); !victim.Gone(); pump() {
			now = max(now, victim.Deadline())
			if now > limit {
				t.Fatal("the connection outlived a silent peer")
			}
		}
	})
}
