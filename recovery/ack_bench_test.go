package recovery_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/conn"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/internal/proto/secure"
	"example.com/rudp/internal/proto/sequence"
	"example.com/rudp/internal/proto/stream"
	"example.com/rudp/internal/rangeset"
	"example.com/rudp/internal/ring"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// BenchmarkAck times one ACK for one packet, with the sending that it allows, at
// 10% loss and a fixed window. It includes the stand-in for the receiver.
func BenchmarkAck(b *testing.B) {
	for _, algorithm := range []string{"le-rack", "le", "sack", "fack", "rack"} {
		for window := 100; window <= 100_000; window *= 10 {
			b.Run(fmt.Sprintf("%s/%d", algorithm, window), func(b *testing.B) {
				p := newLossyPath(algorithm, window)
				for range 4 * window {
					p.ack(b)
				}
				flight := 0
				for b.Loop() {
					p.ack(b)
					flight += p.flight.Len()
				}
				b.ReportMetric(float64(flight)/float64(b.N), "in-flight")
			})
		}
	}
}

const benchSegment = 64 // small, to keep the send buffer out of the measure

// A lossyPath is a bottleneck that a sender keeps full, and a receiver.
type lossyPath struct {
	sender *sequence.Sender
	data   *stream.Stream
	rng    *rand.Rand
	now    units.Time
	gap    time.Duration // between packets
	flight ring.Ring[recovery.Transmission]

	thin    bool
	held    rangeset.Set
	seen    secure.ReplayWindow
	current packet.Ack
}

func newLossyPath(algorithm string, window int) *lossyPath {
	const rtt = 100 * time.Millisecond
	config := conn.NewConfig(must(recovery.Parse(algorithm)), must(congestion.Parse(fmt.Sprint("fixed:packets=", window))))
	config.SegmentSize, config.Stream.SendBuffer = benchSegment, packet.MaxWindow
	data, route := stream.NewSingle(&config.Stream, 0), config.NewPath(path.Route{}, rtt)
	sender := sequence.NewSender(0, &config.Sequence, data, &route, packet.Parameters{Window: packet.MaxWindow})
	data.Attach(sender)
	return &lossyPath{
		sender: sender, data: data.First(),
		rng: rand.New(rand.NewPCG(1, 1)), gap: rtt / time.Duration(window), thin: config.Sequence.Recovery.ThinAcks,
	}
}

var zeros [64 * benchSegment]byte

func (p *lossyPath) ack(b *testing.B) {
	for {
		p.now = p.now.Add(p.gap)
		if p.sender.Timer() <= p.now {
			p.sender.Expire(p.now)
		}
		p.send()
		if p.flight.Len() == 0 {
			continue
		}
		if t := p.flight.Pop(); p.rng.IntN(10) > 0 {
			if err := p.sender.OnAck(p.now, p.receive(t)); err != nil {
				b.Fatal(err)
			}
			return
		}
	}
}

func (p *lossyPath) send() {
	for out := new(sequence.Outgoing); ; p.flight.Push(out.Transmission) {
		if p.sender.Unsent() == 0 {
			p.data.Write(p.now, zeros[:])
		}
		if !p.sender.Next(p.now, out) {
			return
		}
	}
}

func (p *lossyPath) receive(t recovery.Transmission) *packet.Ack {
	a := &p.current
	p.held.Add(t.Range)
	cumulative := p.held.Gap(wire.Range{End: p.sender.Max() + 1}).Start
	*a = packet.Ack{
		Cumulative: cumulative, Duplicate: cumulative == a.Cumulative, Window: packet.MaxWindow, Echo: t.Order,
		Blocks: a.Blocks[:0], History: a.History[:0],
	}
	if block, _ := p.held.After(t.Range.Start); block.Start > cumulative {
		a.Blocks = append(a.Blocks, block)
	}
	if p.thin {
		p.seen.Mark(t.Order)
		a.History = append(a.History, p.seen.Word(t.Order&^63))
	}
	return a
}
