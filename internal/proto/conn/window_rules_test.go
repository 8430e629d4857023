package conn

import (
	"testing"
	"time"

	"example.com/rudp/internal/pages"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

const firstWindow = 512 * units.KiB

// arrive gives the server n bytes from a position on, whatever the client would send.
func (d *dialogue) arrive(at, n units.Bytes) {
	for end := at + n; at < end; at += 8000 {
		d.server.Receive(d.now, forge(d.client, packet.Segment{Seq: wire.Seq(at), Data: make([]byte, min(8000, end-at))}))
	}
}

func (d *dialogue) drainServer() {
	d.server.First().Read(make([]byte, d.server.First().Readable()))
}

// offer has the server send an ACK, and returns the edge of its window.
func (d *dialogue) offer() units.Bytes {
	d.server.Acknowledge(d.now)
	ack := d.want(d.send(d.server), 1, packet.HasAck)[0].Ack
	return units.Bytes(ack.Cumulative) + ack.Window
}

// squeeze gives a budget to another connection, all but 256 KiB.
func squeeze(t *testing.T, budget *pages.Budget) {
	taken := budget.Free() - 256*units.KiB
	budget.Reserve(taken)
	t.Cleanup(func() { budget.Reserve(-taken) })
}

func withBudget(budget *pages.Budget) func(*Config) {
	return func(config *Config) { config.Stream.Budget = budget }
}

func TestTheWindowGrowsOnlyWhereItHoldsTheSenderBack(t *testing.T) {
	const limit, step = 600 * units.KiB, 32 * units.KiB
	for _, c := range []struct {
		name   string
		hole   units.Bytes
		gap    time.Duration
		unread bool
		want   units.Bytes
	}{
		{name: "a fast sender, up to the limit", want: limit},
		{name: "much data behind a hole", hole: 1, gap: testRTT, want: limit},
		{name: "a slow sender", gap: testRTT, want: firstWindow},
		{name: "a reader that lags", unread: true, want: firstWindow},
	} {
		t.Run(c.name, func(t *testing.T) {
			d := newDialogue(t, func(config *Config) { config.Stream.ReceiveWindow = limit })
			for at := c.hole; at < firstWindow-step; at += step {
				d.now = d.now.Add(c.gap)
				d.arrive(at, step)
				if !c.unread {
					d.drainServer()
				}
			}
			read := d.server.Stats().Streams.Received - d.server.First().Readable()
			if got := d.offer() - read; got != c.want || d.server.Err() != nil {
				t.Errorf("the window is %d, want %d; error: %v", got, c.want, d.server.Err())
			}
		})
	}
}

func TestAWindowIsReservedUntilItCanNoLongerBeUsed(t *testing.T) {
	for name, end := range map[string]func(d *dialogue){
		"both ends have finished": func(d *dialogue) { d.completeClient(); d.pass(d.client) },
		"one has closed":          func(d *dialogue) { d.server.Close(d.now); d.talk(time.Second) },
		"one has aborted":         func(d *dialogue) { d.abort(d.server); d.talk(time.Second) },
		"both have timed out":     func(d *dialogue) { d.client.Expire(seconds(60)); d.server.Expire(seconds(60)) },
	} {
		budget := &pages.Budget{Limit: units.GiB}
		d := newDialogue(t, withBudget(budget))
		before := budget.Reserved()
		end(d)
		if before != 2*firstWindow || budget.Reserved() != 0 {
			t.Errorf("%d bytes are reserved at first, and %d once %s", before, budget.Reserved(), name)
		}
	}
}

func TestAnUnusedWindowIsFreedOnlyOnceThePeerHasAnswered(t *testing.T) {
	budget := &pages.Budget{Limit: units.GiB}
	d := newDialogue(t, withBudget(budget), wideStart)
	squeeze(t, budget)
	d.server.Acknowledge(d.now)
	shrink := d.want(d.send(d.server), 1, packet.Ping)
	if window := shrink[0].Ack.Window; window != 16*units.KiB || d.server.credit.reserved != firstWindow {
		t.Fatalf("the window is %d, with %d bytes reserved", window, d.server.credit.reserved)
	}

	// The client sends beyond the new edge before it hears of it, and that data is overtaken.
	d.write(d.client, 30_000)
	data := d.alone(d.client, d.now.Add(testRTT))
	d.deliver(d.client, shrink...)
	d.pass(d.client)
	if reserved := d.server.credit.reserved; reserved != 30_000 {
		t.Errorf("%d bytes stay reserved", reserved)
	}
	d.deliver(d.server, data...)
	d.wantReceived(d.server, 30_000)
}

func TestAnACKFromBeforeAShrinkDoesNotUndoIt(t *testing.T) {
	budget := &pages.Budget{Limit: units.GiB}
	d := newDialogue(t, withBudget(budget))
	second, _ := d.client.OpenPath(d.now, Route{}, packet.Standby)
	b := packet.NewBatch()
	d.client.Send(d.now, second, b)
	farEnd := d.server.Receive(d.now, b.Data).Path
	b.Reset()
	d.server.OnMoved(d.now, farEnd)
	d.server.Send(d.now, farEnd, b) // with the whole window, and held up on the second path

	squeeze(t, budget)
	d.server.Acknowledge(d.now)
	d.pass(d.server)
	d.pass(d.client)
	for _, size := range b.Sizes {
		d.client.Receive(d.now, b.Data[:size])
		b.Data = b.Data[size:]
	}
	if edge, reserved := d.client.space.Edge(), d.server.credit.reserved; edge != wire.Seq(reserved) || reserved != 16*units.KiB {
		t.Errorf("the client may send %d bytes, and the server has reserved %d", edge, reserved)
	}
}

func TestAllThatWasOfferedIsTakenThoughTheBudgetIsSpent(t *testing.T) {
	budget := &pages.Budget{Limit: units.GiB}
	d := newDialogue(t, withBudget(budget))
	budget.Reserve(2 * budget.Limit)
	d.arrive(0, firstWindow)
	d.wantReceived(d.server, firstWindow)
	d.drainServer()
	if edge := d.offer(); edge != firstWindow+16*units.KiB {
		t.Errorf("the edge is %d beyond the reader", edge-firstWindow)
	}
}

func TestAnUpdateWaitsUntilItDoublesWhatTheSenderHasLeft(t *testing.T) {
	d := newDialogue(t, func(config *Config) { config.Stream.ReceiveWindow = firstWindow })
	d.arrive(0, firstWindow/4)
	d.drainServer()
	if d.server.AfterRead() {
		t.Error("an update, with three quarters of the window left")
	}
	d.arrive(firstWindow/4, firstWindow/4)
	d.drainServer()
	if !d.server.AfterRead() {
		t.Error("no update, with half of it left")
	}
}

func TestNoUpdateFollowsTheEndOfTheStream(t *testing.T) {
	d := newDialogue(t, withSmallWindow)
	d.write(d.client, smallWindow)
	d.client.First().CloseWrite()
	d.talk(time.Second)
	d.drainServer()
	if d.server.AfterRead() {
		t.Error("there is one")
	}
}

func TestAWriterIsHeldBack(t *testing.T) {
	for want, change := range map[units.Bytes]func(*Config){
		10_000:          func(config *Config) { config.Stream.SendBuffer = 10_000 },
		16 * units.KiB:  withBudget(&pages.Budget{Limit: 1}),
		512 * units.KiB: func(*Config) {}, // by what the path could use
	} {
		d := newDialogue(t, change)
		if took := d.client.First().Write(d.now, make([]byte, units.MiB)); units.Bytes(took) != want {
			t.Errorf("Write took %d bytes, want %d", took, want)
		}
	}
}

func TestTheWindowShrinksWithTheRate(t *testing.T) {
	d := newDialogue(t)
	var at units.Bytes
	feed := func(n units.Bytes, gap time.Duration) {
		d.now = d.now.Add(gap)
		d.arrive(at, n)
		d.drainServer()
		at += n
	}
	for range 15 {
		feed(32*units.KiB, 0)
	}
	fast := d.server.Stats().Streams.ReceiveWindow
	for range 20 {
		feed(100, testRTT)
	}
	if slow := d.server.Stats().Streams.ReceiveWindow; fast < 3*firstWindow || slow != firstWindow {
		t.Errorf("the window is %d at speed, and %d after it", fast, slow)
	}
}
