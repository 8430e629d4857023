package conn

import (
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
)

func TestAtFirstTheServerSpeaksOnceAndTheClientUntilItHears(t *testing.T) {
	d := &dialogue{t: t}
	d.client, d.server = newConns(testConfig(""))
	greeting := d.want(d.alone(d.server, seconds(10)), 1, packet.HasAck)

	// The gaps start at a timeout, and grow to a second. Jitter takes up to a third.
	d.now = 0
	pings := d.alone(d.client, seconds(10))
	d.want(pings, max(len(pings), 10), packet.Ping)
	var last units.Time
	for _, ping := range pings {
		if want := min(max(d.client.best.sender.RoundTime(), time.Duration(last)*3/5), time.Second); ping.at.Sub(last) > want || ping.at.Sub(last) < want*2/3 {
			t.Fatalf("a ping at %v and the next at %v, want a gap of %v", last, ping.at, want)
		}
		last = ping.at
	}

	d.deliver(d.client, greeting...)
	d.want(d.alone(d.client, seconds(20)), 0, 0)
}

func TestKeepAlivesComeFirstFromTheClientAndUntilTheIdleTimeout(t *testing.T) {
	const grid = 15 * time.Second / 64 // so that an endpoint's connections wake together
	for _, period := range []time.Duration{15 * time.Second, 15 * time.Second * 5 / 4} {
		d := newDialogue(t)
		end := d.client
		heard := d.now
		step := grid
		if period > 15*time.Second {
			end, step = d.server, grid*5/4
			end.Receive(heard, forge(d.client, packet.Segment{}))
		}
		pings := d.alone(end, seconds(60))
		d.want(pings, max(len(pings), 10), packet.Ping)
		if want := time.Duration(heard.Add(period)).Truncate(step); pings[0].at != units.Time(want) {
			t.Errorf("the first ping left at %v, want %v", pings[0].at, want)
		}
		d.wantGone(end, heard+seconds(30), ErrIdleTimeout)
	}
}

func TestAPingIsAnsweredAtOnce(t *testing.T) {
	d := newDialogue(t)
	d.server.Receive(d.now, forge(d.client, packet.Segment{}))
	d.want(d.send(d.server), 0, 0)
	d.server.Receive(d.now, forge(d.client, packet.Segment{Flags: packet.Ping}))
	d.want(d.send(d.server), 1, packet.HasAck)
}

func TestWithoutKeepAlivesSilenceRunsFromTheLatestArrival(t *testing.T) {
	d := newDialogue(t, func(config *Config) { config.KeepAlive = 0 })
	d.now = seconds(20)
	d.client.Receive(seconds(20), forge(d.server, packet.Segment{}))
	d.client.Receive(seconds(5), forge(d.server, packet.Segment{})) // one that waited in a queue
	d.want(d.alone(d.client, seconds(100)), 0, 0)
	d.wantGone(d.client, seconds(50), ErrIdleTimeout)
}

// The server's data may have stopped because a NAT has forgotten the client.
func TestAClientPingsWhenTheServersDataStops(t *testing.T) {
	for _, oneWay := range []time.Duration{testRTT / 2, time.Second} {
		d := newDialogue(t)
		d.oneWay = oneWay
		d.finish(d.client, 0) // for a sample of the RTT
		d.write(d.server, 100)
		d.pass(d.server)
		quiet := d.now.Add(max(2*d.client.best.sender.RoundTime(), 250*time.Millisecond))
		if ack := d.want(d.alone(d.client, quiet-1), 1, packet.HasAck); ack[0].has(packet.Ping) {
			t.Error("it pinged at once")
		}
		d.want(d.alone(d.client, quiet), 1, packet.Ping)
	}
}

func TestOtherPausesDrawNoPing(t *testing.T) {
	for name, before := range map[string]func(*dialogue){
		"the client's data stops": func(d *dialogue) { d.write(d.client, 100) },
		"the server's data ends":  func(d *dialogue) { d.finish(d.server, 100) },
	} {
		t.Run(name, func(t *testing.T) {
			d := newDialogue(t)
			before(d)
			d.talk(100 * time.Millisecond)
			d.want(d.alone(d.client, seconds(5)), 0, 0)
			d.want(d.alone(d.server, seconds(10)), 0, 0)
		})
	}
}

func TestAShortIdleTimeoutLeavesAsManyKeepAlives(t *testing.T) {
	d := newDialogue(t, func(config *Config) { config.IdleTimeout, config.KeepAlive = 4*time.Second, 2*time.Second })
	d.oneWay = 150 * time.Millisecond
	d.finish(d.client, 0) // for a sample of the RTT
	pings := d.alone(d.client, seconds(10))
	d.want(pings, max(len(pings), 10), packet.Ping)
}
