package conn

import (
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/congestion"
	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// A clock gives an end's reading at a true time.
type clock func(time.Duration) time.Duration

func exactClock(t time.Duration) time.Duration { return t }

// upload sends over a simulated network for six seconds, and returns what the server
// read in the last three.
func upload(t *testing.T, config *Config, network netsim.Config, clientClock, serverClock clock) (read int) {
	synctest.Test(t, func(t *testing.T) {
		pair, err := netsim.NewPair(network)
		if err != nil {
			t.Fatal(err)
		}
		defer pair.Close()
		run := func(c *Conn, socket net.PacketConn, to net.Addr, clock clock, work func(units.Time)) {
			batch, datagram := packet.NewBatch(), make([]byte, packet.MaxSize)
			for pair.Elapsed() < 6*time.Second {
				now := units.Time(clock(pair.Elapsed()))
				c.Expire(now)
				work(now)
				for more := true; more; batch.Reset() {
					c.Send(now, c.best, batch)
					more = batch.Full()
					data := batch.Data
					for _, size := range batch.Sizes {
						_, _ = socket.WriteTo(data[:size], to) // a failure shows as a low rate
						data = data[size:]
					}
				}
				_ = socket.SetReadDeadline(time.Now().Add(min(max(c.Deadline().Sub(now), time.Microsecond), time.Second)))
				if n, _, err := socket.ReadFrom(datagram); err == nil {
					c.Receive(units.Time(clock(pair.Elapsed())), datagram[:n])
				}
			}
		}
		client, server := newConnsApart(config, network.Forward.Delay+network.Reverse.Delay)
		var ends sync.WaitGroup
		ends.Go(func() {
			data := make([]byte, 64*units.KiB)
			run(client, pair.Client, pair.Server.LocalAddr(), clientClock, func(now units.Time) { client.First().Write(now, data) })
		})
		data := make([]byte, units.MiB)
		run(server, pair.Server, pair.Client.LocalAddr(), serverClock, func(units.Time) {
			n := server.First().Read(data)
			if pair.Elapsed() > 3*time.Second {
				read += n
			}
		})
		ends.Wait()
	})
	return read
}

// A step's packets leave together, so the buffer has to hold a few steps.
func TestACoarseClockCostsLittle(t *testing.T) {
	const step = 15625 * time.Microsecond
	coarse := func(t time.Duration) time.Duration { return t.Truncate(step) }
	offset := func(t time.Duration) time.Duration { return coarse(t + step/3) }
	for _, link := range []netsim.Link{
		{Rate: 10 * units.Mbps, Delay: 20 * time.Millisecond, QueueBDP: 2},
		{Rate: 8 * units.Mbps, Delay: 40 * time.Millisecond, Loss: 0.03},
	} {
		want := upload(t, testConfig(""), netsim.Symmetric(link), exactClock, exactClock)
		for name, clocks := range map[string][2]clock{"sender": {coarse, exactClock}, "receiver": {exactClock, coarse}, "both": {coarse, offset}} {
			got := upload(t, testConfig(""), netsim.Symmetric(link), clocks[0], clocks[1])
			if share := float64(got) / float64(want); !(share > 0.95) {
				t.Errorf("%v with a coarse clock at %s: %.2f of the rate", link.Rate, name, share)
			}
		}
	}
}

// A delayRecorder keeps the range of the one-way delays that its controller hears of.
type delayRecorder struct {
	congestion.Wrapper
	timed     int
	low, high time.Duration
}

func (r *delayRecorder) OnFate(f congestion.Fate) {
	if !f.Timed {
		return
	}
	if r.timed == 0 {
		r.low, r.high = f.Delay, f.Delay
	}
	r.timed++
	r.low, r.high = min(r.low, f.Delay), max(r.high, f.Delay)
}

func TestOneWayDelaysLeaveOutTheWayBack(t *testing.T) {
	fixed, _ := congestion.Parse("fixed:packets=4")
	var recorders []*delayRecorder
	config := testConfig("")
	config.Sequence.Congestion.New = func(s congestion.Sender, start congestion.Start) congestion.Controller {
		r := &delayRecorder{Wrapper: congestion.Wrapper{Controller: fixed.New(s, start)}}
		recorders = append(recorders, r)
		return r
	}
	network := netsim.Symmetric(netsim.Link{Delay: 10 * time.Millisecond})
	network.Forward.Reroutes = []netsim.Reroute{{At: 2 * time.Second, Delay: 17 * time.Millisecond}}
	network.Reverse.Jitter = 30 * time.Millisecond
	upload(t, config, network, exactClock, func(t time.Duration) time.Duration { return t + 3*time.Second })
	client := recorders[0]
	if spread := client.high - client.low; client.timed < 200 || spread < 6*time.Millisecond || spread > 8*time.Millisecond {
		t.Errorf("%d delays spread over %v; want the route's change of 7 ms", client.timed, spread)
	}
}
