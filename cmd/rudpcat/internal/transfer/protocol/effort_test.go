package protocol

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/transfer"
	"example.com/rudp/units"
)

// carry plays frames of text through e for a time, and returns how often the level
// changed. The link takes its bytes in lumps, as a send buffer does.
func carry(e *effort, link units.Rate, span time.Duration) (changes int) {
	const (
		encoder = 1600 * units.Mbps // at the first level
		packed  = FrameTarget / 4
		lump    = 16 // frames
	)
	var worked time.Duration // since the last lump
	for frame := 1; span > 0; frame++ {
		packing := time.Duration(float64(encoder.TimeFor(FrameTarget)) * levels[e.rung].cost)
		var waiting time.Duration
		worked += packing
		if frame%lump == 0 {
			waiting, worked = max(link.TimeFor(lump*packed)-worked, 0), 0
		}
		before := e.rung
		e.observe(packing, waiting)
		if e.rung != before {
			changes++
		}
		span -= packing + waiting
	}
	return changes
}

func TestEffortFollowsTheLink(t *testing.T) {
	var e effort
	for _, step := range []struct {
		link units.Rate
		rung int
	}{
		{units.Gbps, 0}, {200 * units.Mbps, 0}, {60 * units.Mbps, 1}, {15 * units.Mbps, 2}, {100 * units.Mbps, 1},
		{units.Gbps, 0}, {units.Mbps, 2}, {10 * units.Gbps, 0},
	} {
		carry(&e, step.link, 15*time.Second)
		if e.rung != step.rung {
			t.Errorf("at %v the effort is %d, want %d", step.link, e.rung, step.rung)
		}
	}
}

func TestEffortSettlesAtAnyRate(t *testing.T) {
	for link := units.Mbps; link < units.Gbps; link *= 1.1 {
		if changes := carry(new(effort), link, time.Minute); changes >= len(levels) {
			t.Errorf("at %v the level changed %d times", link, changes)
		}
	}
}

func TestOneStallRaisesNoEffort(t *testing.T) {
	var e effort
	e.observe(time.Millisecond, time.Minute)
	if e.raised() {
		t.Error("the level rose")
	}
}

func TestOnlyDataThatShrinksRaisesTheEffort(t *testing.T) {
	c := Compressor{Mode: transfer.CompressOn, Monitor: new(transfer.Monitor)}
	noise := make([]byte, 1<<20)
	rand.NewChaCha8([32]byte{}).Read(noise)
	for frame := range slices.Chunk(noise, FrameTarget) {
		c.pack(frame)
		c.sent(time.Second)
	}
	if c.effort != (effort{}) {
		t.Errorf("random bytes gave %+v", c.effort)
	}
}

func TestLevelChangesWithinAStream(t *testing.T) {
	c := Compressor{Mode: transfer.CompressOn, Monitor: new(transfer.Monitor)}
	var d decompressor
	for i, rung := range []int{0, 0, 1, 2, 2, 0, 1, 1} {
		plain := bytes.Repeat(fmt.Appendf(nil, "frame %d, ", i), 1000*(i+1))
		c.effort.rung = rung
		got := make([]byte, len(plain))
		if err := d.into(got, c.pack(plain)[frameHeader:]); err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(got, plain) || c.level != levels[rung].level {
			t.Errorf("frame %d, at level %v, came out as %.40q", i, c.level, got)
		}
	}
}
