package conn

import (
	"testing"
	"time"

	"example.com/rudp/internal/pages"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
)

// wideStart keeps the controller's first window from holding a test's data back.
func wideStart(config *Config) { config.Sequence.Start.Window = 40_000 }

func multiplexed(config *Config) {
	config.Stream.Accepts = packet.Multiplexing{Streams: 4, Datagrams: true}
}

func TestControlPiecesPassAShutWindow(t *testing.T) {
	d := newDialogue(t, multiplexed, wideStart, func(config *Config) { config.Sequence.FlightLimit = 1000 })
	d.write(d.client, 20_000)
	d.alone(d.client, d.now.Add(testRTT)) // all that needs no window is lost
	d.want(d.send(d.client), 0, 0)
	d.client.Mux().Open(d.now)
	d.now = d.now.Add(5 * time.Millisecond)
	d.pass(d.client)
	if !d.server.Mux().Acceptable() || d.server.First().Readable() > 0 {
		t.Error("the opening waited for the window, or took data along")
	}
}

func TestAClosedEndStillGetsTheUpdatesThatItsStreamsNeed(t *testing.T) {
	budget := &pages.Budget{Limit: units.GiB}
	d := newDialogue(t, multiplexed, withBudget(budget))
	d.write(d.client, 100_000)
	budget.Reserve(budget.Limit)
	d.server.Acknowledge(d.now)
	d.pass(d.server) // it shuts the window
	d.client.Close(d.now)
	for range 10 {
		d.talk(time.Second)
		d.drainServer()
	}
	d.wantReceived(d.server, 100_000)
	if !d.client.Delivered() {
		t.Error("the client does not know")
	}
}
