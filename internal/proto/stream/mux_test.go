package stream

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

func TestOpenWriteAndCloseShareOnePacket(t *testing.T) {
	client, server := newEnds(t)
	s := client.Open(0)
	s.Write(0, []byte("request"))
	s.CloseWrite()
	client.deliver(client.next())
	if got := server.NextStream(); string(readAll(got)) != "request" || !got.Finished() || client.max != client.End() {
		t.Errorf("finished: %v; %d positions are left", got.Finished(), client.End()-client.max)
	}
}

func TestAStreamOpensThoseBeforeIt(t *testing.T) {
	client, server := newEnds(t)
	client.Open(0)
	client.next() // lost
	client.Open(0)
	client.deliver(client.next())
	if first, second := server.NextStream(), server.NextStream(); first.ID() != 1 || second.ID() != 3 {
		t.Errorf("accepted %d and %d", first.ID(), second.ID())
	}
}

func TestAWriteStaysWithinThePeersWindow(t *testing.T) {
	client, _ := newEnds(t)
	s, accepted := client.pair()
	if n := s.Write(0, make([]byte, units.MiB)); n != int(leastWindow) {
		t.Fatalf("a new stream took %d bytes", n)
	}
	client.settle()
	if s.Room() > 0 || s.Writable() || s.out.unacked() > 0 {
		t.Errorf("with nothing read: room for %d, and %d held", s.Room(), s.out.unacked())
	}
	readAll(accepted)
	client.settle()
	if s.Room() < leastWindow/2 {
		t.Errorf("with all read: room for %d", s.Room())
	}
}

func TestSmallReadsEarnNoWindowUpdate(t *testing.T) {
	client, server := newEnds(t)
	s, accepted := client.pair()
	s.Write(0, make([]byte, 1000))
	client.settle()
	readAll(accepted)
	if server.ControlWaits() {
		t.Error("an update for 1,000 bytes")
	}
}

func TestASmallWriteNeverWaitsForOtherStreams(t *testing.T) {
	client, _ := newEnds(t, func(c *Config) { c.SendBuffer = 100 * units.KiB })
	s, _ := client.pair()
	client.First().Write(0, make([]byte, units.MiB))
	if n := s.Write(0, []byte("key")); n != 3 || client.First().Room() > 0 {
		t.Fatalf("beside a full send buffer, it took %d bytes", n)
	}
	if first := piecesOf(client.next())[0]; first.Stream != s.ID() || client.TakeContent() != packet.Message {
		t.Errorf("the next packet starts with %+v", first)
	}
	client.next()
	if client.TakeContent() != packet.Bulk {
		t.Error("bulk data counts as a message")
	}
}

func TestAMessageSharesItsPacketUnlessItIsIsolated(t *testing.T) {
	for isolate, want := range map[bool]int{false: 2, true: 1} {
		client, _ := newEnds(t)
		s, _ := client.pair()
		client.Isolate = isolate
		client.First().Write(0, make([]byte, 10_000))
		s.Write(0, []byte("key"))
		if pieces := piecesOf(client.next()); len(pieces) != want {
			t.Errorf("with Isolate %v, the packet holds %d pieces", isolate, len(pieces))
		}
	}
}

func TestARepairIsCutAnewAndVoidsWhatIsNotWanted(t *testing.T) {
	client, server := newEnds(t)
	kept, keptEnd := client.pair()
	dropped, droppedEnd := client.pair()
	lost := wire.Range{Start: client.max}
	kept.Write(0, []byte("kept"))
	dropped.Write(0, []byte("dropped"))
	client.SendDatagram([]byte("late"), units.Never, false)
	client.next()
	lost.End = client.max
	client.Abort(dropped, 1)
	for at := lost.Start; at < lost.End; at += 3 {
		seg, _ := client.segment(wire.Range{Start: at, End: min(at+3, lost.End)}, true)
		client.deliver(seg)
	}
	if got := readAll(keptEnd); string(got) != "kept" || droppedEnd.Readable() > 0 || server.HasDatagram() || server.arrived.Next != lost.End {
		t.Errorf("read %q and %d bytes; the positions reach %d of %d", got, droppedEnd.Readable(), server.arrived.Next, lost.End)
	}
}

func TestAPlaceComesFreeWhenTheAcceptorIsDone(t *testing.T) {
	client, server := newEnds(t, func(c *Config) { c.Accepts.Streams = 1 })
	for range 5 {
		s, accepted := client.pair()
		client.Abort(s, 0)
		client.settle()
		if client.Openable() {
			t.Fatal("a reset alone freed a place")
		}
		server.Release(accepted, Ending{})
		client.settle()
		if !client.Openable() || len(client.streams)+len(server.streams) != 2 {
			t.Fatalf("openable: %v, with %d and %d streams kept", client.Openable(), len(client.streams), len(server.streams))
		}
	}
}

func TestAPeerThatBreaksTheRules(t *testing.T) {
	data := func(offset wire.Seq) packet.Piece { return packet.Piece{Stream: 1, Offset: offset} }
	fin := func(offset wire.Seq) packet.Piece {
		return packet.Piece{Kind: packet.PieceFIN, Stream: 1, Offset: offset}
	}
	var holes []packet.Piece
	for i := range wire.Seq(2 * maxStreamHoles) {
		holes = append(holes, data(2*i+1))
	}
	for _, c := range []struct {
		complaint string
		pieces    []packet.Piece
	}{
		{"more streams than it may", []packet.Piece{{Stream: 17}}},
		{"never opened", []packet.Piece{{Stream: 2}}},
		{"beyond a stream's window", []packet.Piece{data(wire.Seq(leastWindow))}},
		{"ended a stream beyond", []packet.Piece{fin(wire.Seq(leastWindow) + 1)}},
		{"beyond the end", []packet.Piece{fin(5), data(5)}},
		{"beyond the end", []packet.Piece{data(5), fin(5)}},
		{"beyond the end", []packet.Piece{fin(5), fin(6)}},
		{"too many holes", holes},
		{"does not accept", []packet.Piece{{Kind: packet.PieceDatagram, Value: 1}}},
		{"malformed", []packet.Piece{{Kind: packet.PieceDatagram, Offset: 1, Value: 1}}},
		{"malformed", []packet.Piece{{Kind: packet.PieceFIN, Length: 2}}},
		{"malformed", []packet.Piece{{Kind: packet.PieceLimit + 1}}},
		{"beyond the window", slices.Repeat([]packet.Piece{{Kind: packet.PieceVoid, Length: 65535}}, 300)},
	} {
		_, server := newEnds(t, func(c *Config) { c.Accepts.Datagrams = false })
		if _, err := server.forge(c.pieces...); !errors.Is(err, packet.ErrProtocol) || !strings.Contains(err.Error(), c.complaint) {
			t.Errorf("got %v, want %q", err, c.complaint)
		}
	}
}

func TestAPeerThatNeverAcknowledgesCostsBoundedMemory(t *testing.T) {
	client, _ := newEnds(t)
	for i := 0; i < 2*maxMappings && client.End() == client.max; i++ {
		client.SendDatagram(nil, units.Never, false)
		if client.End() > client.max {
			client.next()
		} else {
			break
		}
	}
	if n := client.log.mappings.Len(); n != maxMappings {
		t.Errorf("%d mappings", n)
	}
	client.CloseWrite()
	if client.Closed() {
		t.Error("the FIN has a place before all that precedes it")
	}
}

func TestDeliveryCountsOnlyData(t *testing.T) {
	client, server := newEnds(t)
	missing := func(r wire.Range) wire.Range {
		r.Start = max(r.Start, server.arrived.Next)
		return server.arrived.Early.Gap(r)
	}
	s := client.Open(0)
	client.next() // the opening is lost
	s.Write(0, []byte("data"))
	if client.Delivered(missing) {
		t.Error("unsent data counts as delivered")
	}
	seg := client.next()
	if client.Delivered(missing) {
		t.Error("data in flight counts as delivered")
	}
	client.deliver(seg)
	if !client.Delivered(missing) {
		t.Error("a lost control piece counts as data")
	}
}

// play lets two honest ends do what a script says, over a path that loses,
// reorders and cuts anew. With forge, the script may also be a segment.
func play(t *testing.T, script []byte, forge bool) {
	client, server := newEnds(t, func(c *Config) { c.ReceiveWindow = 24 * units.KiB })
	ends, held := [2]*end{client, server}, [2][]*Stream{{client.First()}, {server.First()}}
	for ; len(script) >= 3; script = script[3:] {
		side, amount := int(script[0]&1), int(script[2])
		e, s := ends[side], held[side][int(script[1])%len(held[side])]
		switch op := script[0] >> 1 % 12; {
		case op == 0 && e.Openable():
			held[side] = append(held[side], e.Open(0))
		case op == 1 && e.Acceptable():
			held[side] = append(held[side], e.NextStream())
		case op <= 3 && !s.out.closed && !s.cancelled:
			s.Write(0, content(s, s.out.written, amount*amount/8))
		case op == 4:
			if at := s.in.read; !bytes.Equal(readAll(s), content(s, at, int(s.in.read-at))) && !forge {
				t.Fatalf("wrong bytes in stream %d from %d", s.id, at)
			}
		case op == 5 && amount < 60 && s.id > 0:
			if amount < 40 {
				e.Release(s, Ending{Reset: amount < 20})
			} else {
				e.Abort(s, 1)
			}
		case op == 6 && e.DatagramRoom():
			e.SendDatagram(make([]byte, amount*10), units.Never, false)
		case op == 7 && forge:
			n := min(amount, len(script)-3)
			if _, err := e.receive(&packet.Segment{Seq: e.arrived.Next + wire.Seq(script[1]), Data: script[3 : 3+n]}); err != nil {
				return
			}
			script = script[n:]
		case op >= 8:
			r, repair := e.ready(), op == 8
			if repair {
				r = wire.Range{Start: e.peer.arrived.Next, End: min(e.max, e.peer.arrived.Next+wire.Seq(8*amount))}
			}
			if r.Empty() {
				break
			}
			if seg, _ := e.segment(r, repair); op != 9 {
				if _, err := e.peer.receive(seg); err != nil && !forge {
					t.Fatal(err)
				} else if err != nil {
					return
				}
				e.takeAck()
			}
		}
		client.checkAccounts()
		server.checkAccounts()
	}
}

func content(s *Stream, from wire.Seq, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		at := from + wire.Seq(i)
		data[i] = byte(at^at>>8) + byte(s.id)
	}
	return data
}

func randomScript(seed byte, n int) []byte {
	script := make([]byte, n)
	rand.NewChaCha8([32]byte{seed}).Read(script)
	return script
}

func TestHonestEndsAgreeWhateverTheyDo(t *testing.T) {
	for seed := range byte(30) {
		play(t, randomScript(seed, 9000), false)
	}
}

// FuzzMux adds a peer that sends anything. It may be refused, but every limit holds.
func FuzzMux(f *testing.F) {
	for kind := range packet.PieceLimit + 1 {
		p := packet.Piece{Kind: kind, Stream: 1, Value: 1, Length: 1}
		forged := append(p.AppendHeader(nil), make([]byte, p.DataLen())...)
		f.Add(slices.Concat([]byte{7<<1 | 1, 0, byte(len(forged))}, forged, randomScript(byte(kind), 90)))
	}
	f.Fuzz(func(t *testing.T, script []byte) { play(t, script, true) })
}
