package conn

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/pages"
	"example.com/rudp/internal/proto/erasure"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
)

// lossyDialogue has a client that expects to lose one packet in ten, and that nothing paces.
func lossyDialogue(t *testing.T, changes ...func(*Config)) *dialogue {
	d := newDialogue(t, append(changes, func(config *Config) {
		config.Sequence.Congestion, _ = congestion.Parse("fixed:packets=400")
	})...)
	d.client.best.lossyHandshake = true
	return d
}

// tail returns what the client sends of some data within half a round trip.
func (d *dialogue) tail(size int) (segments, parities []sentPacket) {
	d.write(d.client, size)
	d.client.First().CloseWrite()
	for _, p := range d.alone(d.client, d.now.Add(testRTT/2)) {
		if p.Code.Parity {
			parities = append(parities, p)
		} else if !p.Range().Empty() {
			segments = append(segments, p)
		}
	}
	return segments, parities
}

func TestParitiesRebuildATailAndItsLossesStillCount(t *testing.T) {
	const size = 15_000
	d := lossyDialogue(t)
	segments, parities := d.tail(size)
	if len(parities) < 3 || len(parities) > len(segments)/2 || len(parities[0].datagram) > packet.BaseSize {
		t.Fatalf("%d segments have %d parities", len(segments), len(parities))
	}
	d.deliver(d.server, slices.Concat(segments[2:len(segments)-1], parities[:3])...)
	got := make([]byte, size)
	d.server.First().Read(got)
	if !bytes.Equal(got, pattern(size)) || !d.server.First().Finished() {
		t.Fatal("the data and its FIN were not rebuilt")
	}
	d.talk(time.Second)
	if s := d.client.Stats(); s.Lost != 3 || s.Retransmissions > 0 {
		t.Errorf("%d packets count as lost, and %d were sent again", s.Lost, s.Retransmissions)
	}
}

func TestOnlyTheTailIsCoded(t *testing.T) {
	d := lossyDialogue(t)
	segments, _ := d.tail(300_000)
	coded := slices.DeleteFunc(slices.Clone(segments), func(p sentPacket) bool { return !p.has(packet.Coded) })
	if segments[0].has(packet.Coded) || len(coded) < erasure.MaxWindow-2 || len(coded) > erasure.MaxWindow+2 {
		t.Errorf("%d of %d segments are coded", len(coded), len(segments))
	}
}

func TestASteadyStreamGetsNoParitiesUntilItPauses(t *testing.T) {
	d := lossyDialogue(t)
	for range 10 {
		d.write(d.client, 1000)
		d.alone(d.client, d.now.Add(testRTT/32))
	}
	steady := d.client.Stats().Copies
	d.alone(d.client, d.now.Add(testRTT/4))
	if paused := d.client.Stats().Copies; steady > 0 || paused == 0 {
		t.Errorf("%d parities went with the stream, and %d after it", steady, paused)
	}
}

func TestAMessageBesideBulkDataGetsSmallParitiesApartInTime(t *testing.T) {
	d := lossyDialogue(t, multiplexed, func(config *Config) { config.Sequence.MaxRate = 20 * units.Mbps })
	d.write(d.client, 400_000)
	d.client.Mux().Open(d.now).Write(d.now, []byte("key"))
	parities := slices.DeleteFunc(d.alone(d.client, d.now.Add(testRTT)), func(p sentPacket) bool { return !p.Code.Parity })
	if len(parities) < 2 || len(parities[0].datagram) > 100 || parities[1].at.Sub(parities[0].at) < testRTT/16 {
		t.Errorf("the parities are %+v", parities)
	}
}

func TestParitiesWaitForThePacer(t *testing.T) {
	const rate = units.Mbps
	d := lossyDialogue(t, func(config *Config) { config.Sequence.MaxRate = rate })
	d.write(d.client, 2000)
	sent := d.alone(d.client, d.now.Add(2*testRTT))
	first := slices.IndexFunc(sent, func(p sentPacket) bool { return p.Code.Parity })
	if first < 0 || first+1 == len(sent) || sent[first+1].at.Sub(sent[first].at) < rate.TimeFor(1000) {
		t.Errorf("of %d packets, number %d is the first parity, and the next follows too soon", len(sent), first)
	}
}

type congested struct{ congestion.Wrapper }

func (c congested) Limits() congestion.Limits {
	limits := c.Wrapper.Limits()
	limits.Congested = true
	return limits
}

func TestATailGetsNoParitiesDuringCongestion(t *testing.T) {
	fixed, _ := congestion.Parse("fixed:packets=400")
	d := newDialogue(t, func(config *Config) {
		config.Sequence.Congestion = congestion.Factory{Name: "congested", New: func(s congestion.Sender, start congestion.Start) congestion.Controller {
			return congested{congestion.Wrapper{Controller: fixed.New(s, start)}}
		}}
	})
	d.client.best.lossyHandshake = true
	if segments, parities := d.tail(15_000); len(parities) > 0 || !segments[0].has(packet.Coded) {
		t.Errorf("%d segments have %d parities", len(segments), len(parities))
	}
}

func TestNothingIsCodedWithoutNeed(t *testing.T) {
	for name, change := range map[string]func(*dialogue){
		"no loss":      func(d *dialogue) { d.client.best.lossyHandshake = false },
		"copies=off":   func(d *dialogue) { d.client.config.Sequence.Recovery.NoCopies = true },
		"classic":      func(d *dialogue) { d.client.config.Sequence.Recovery.ProtectTails = false },
		"a short path": func(d *dialogue) { d.client.best.learned.RTT.Min = time.Millisecond },
	} {
		d := lossyDialogue(t)
		change(d)
		if segments, parities := d.tail(5000); len(parities) > 0 || segments[0].has(packet.Coded) {
			t.Errorf("%s: %d parities", name, len(parities))
		}
	}
}

func TestAParityOfWhatHasArrivedDrawsNoAck(t *testing.T) {
	d := lossyDialogue(t)
	segments, parities := d.tail(10)
	d.deliver(d.server, segments...)
	d.send(d.server)
	d.server.best.dropDecoder()
	d.deliver(d.server, parities...)
	if at := d.server.best.acker.DueAt(); len(parities) == 0 || at != units.Never {
		t.Errorf("after %d parities, an ACK is due at %v", len(parities), at)
	}
}

func TestTheDecoderLivesOnSpareMemory(t *testing.T) {
	budget := &pages.Budget{Limit: units.GiB}
	d := lossyDialogue(t, withBudget(budget))
	segments, _ := d.tail(10_000)
	d.deliver(d.server, segments[:4]...)
	used := budget.Used()
	budget.Reserve(budget.Spare())
	d.deliver(d.server, segments[4])
	if freed := used - budget.Used(); d.server.best.decoder != nil || freed < 4000 {
		t.Errorf("a spent budget got %d bytes back", freed)
	}
}

func TestAParityThatGivesNoSegmentBreaksTheRules(t *testing.T) {
	d := newDialogue(t)
	code := packet.Code{Window: erasure.Window{Count: 1}, Parity: true}
	d.server.Receive(d.now, forge(d.client, packet.Segment{Flags: packet.Coded, Code: code, Data: []byte{1}}))
	if d.server.Err() == nil {
		t.Error("it was taken")
	}
}
