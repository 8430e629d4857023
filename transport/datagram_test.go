package transport

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// receiveDatagrams collects what arrives until a second passes without any.
func receiveDatagrams(c *Conn) (got [][]byte) {
	for {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		p, err := c.ReceiveDatagram(ctx)
		cancel()
		if err != nil {
			return got
		}
		got = append(got, p)
	}
}

func TestDatagramsOfEverySizeArriveWholeBesideAStream(t *testing.T) {
	network := cleanPath()
	network.Forward.QueueBytes = units.MiB
	onMux(t, network, muxConfig(), func(t *testing.T, _ *rig, client, server *Conn) {
		go client.Write(randomBytes(200_000))
		var sent [][]byte
		for _, size := range []units.Bytes{0, 1, 1100, 1500, 0, 9000, MaxDatagramSize, 3} {
			sent = append(sent, randomBytes(size))
			if err := client.SendDatagram(t.Context(), sent[len(sent)-1]); err != nil {
				t.Fatal(err)
			}
		}
		if got := receiveDatagrams(server); !slices.EqualFunc(got, sent, bytes.Equal) {
			t.Errorf("%d datagrams arrived as %d others", len(sent), len(got))
		}
		if err := client.SendDatagram(t.Context(), make([]byte, MaxDatagramSize+1)); err == nil {
			t.Error("one that is too large was taken")
		}
	})
}

func TestLostDatagramsAreNotRepairedAndNoneComesTwice(t *testing.T) {
	const n = 400
	network := path(2*units.Mbps, 40*ms, 0.1, 1)
	network.Forward.Duplicate, network.Forward.Jitter = 0.1, 5*ms
	onMux(t, network, muxConfig(), func(t *testing.T, _ *rig, client, server *Conn) {
		start := time.Now()
		for i := range n {
			client.SendDatagram(t.Context(), bytes.Repeat([]byte{byte(i), byte(i >> 8)}, 1000))
		}
		if took := time.Since(start); took < 2*time.Second {
			t.Errorf("3.2 s of the link's time were taken in %v", took)
		}
		seen := make(map[string]bool)
		for _, p := range receiveDatagrams(server) {
			if seen[string(p)] || !bytes.Equal(p, bytes.Repeat(p[:2], 1000)) {
				t.Fatalf("datagram %x came twice, or mixed with another", p[:2])
			}
			seen[string(p)] = true
		}
		if len(seen) < n*6/10 || len(seen) > n*9/10 { // each needs two packets
			t.Errorf("%d of %d arrived", len(seen), n)
		}
		transfer(t, client, server, []byte("the holes are mended"))
	})
}

func TestUnreadDatagramsMakeWayForNewOnes(t *testing.T) {
	long(t)
	onMux(t, cleanPath(), muxConfig(), func(t *testing.T, _ *rig, client, server *Conn) {
		for range 1500 {
			client.SendDatagram(t.Context(), make([]byte, 1000))
		}
		time.Sleep(time.Second)
		client.SendDatagram(t.Context(), []byte("last"))
		time.Sleep(time.Second)
		if got := receiveDatagrams(server); len(got) < 900 || len(got) > 1048 || string(got[len(got)-1]) != "last" {
			t.Errorf("%d were kept", len(got))
		}
	})
}

// gameTraffic sends 200 bytes 60 times a second for ten seconds, and returns the
// ages of the datagrams that arrive, and the bytes that each cost.
func gameTraffic(r *rig, send func(context.Context, []byte) error, to *Conn) (ages []time.Duration, cost units.Bytes) {
	const n = 600
	start := time.Now()
	before, _ := r.Stats()
	go func() {
		for range n {
			send(context.Background(), binary.BigEndian.AppendUint64(make([]byte, 192), uint64(time.Since(start))))
			time.Sleep(time.Second / 60)
		}
	}()
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	defer cancel()
	for {
		p, err := to.ReceiveDatagram(ctx)
		if err != nil {
			after, _ := r.Stats()
			return ages, (after.Bytes - before.Bytes) / n
		}
		ages = append(ages, time.Since(start)-time.Duration(binary.BigEndian.Uint64(p[192:])))
	}
}

func TestDatagramsExpireOnASlowLink(t *testing.T) {
	network := netsim.Symmetric(netsim.Link{Rate: units.Mbps / 16, Delay: 25 * ms, QueuePackets: 2})
	for lifetime, most := range map[time.Duration]time.Duration{0: 1200 * ms, 50 * ms: 700 * ms} {
		config := muxConfig()
		config.DatagramLifetime = lifetime
		onMux(t, network, config, func(t *testing.T, r *rig, client, server *Conn) {
			if ages, _ := gameTraffic(r, client.SendDatagram, server); len(ages) < 150 || slices.Max(ages) > most {
				t.Errorf("with a lifetime of %v, %d arrived, the oldest after %v", lifetime, len(ages), slices.Max(ages))
			}
		})
	}
}

func TestWhatADatagramCostsOnALossyLink(t *testing.T) {
	for name, c := range map[string]struct {
		algorithm string
		send      func(*Conn, context.Context, []byte) error
		arrived   int
		cost      units.Bytes
	}{
		"by default": {"le-rack", (*Conn).SendDatagram, 590, 700},
		"once":       {"le-rack", (*Conn).SendDatagramOnce, 550, 360},
		"copies=off": {"le-rack:copies=off", (*Conn).SendDatagram, 550, 330},
	} {
		config := using(c.algorithm, "")
		config.Datagrams = true
		onMux(t, path(20*units.Mbps, 50*ms, 0.05, 1), config, func(t *testing.T, r *rig, client, server *Conn) {
			ages, cost := gameTraffic(r, func(ctx context.Context, p []byte) error { return c.send(client, ctx, p) }, server)
			t.Logf("%s: %d of 600 arrived, for %d bytes each", name, len(ages), cost)
			if forward, _ := r.Stats(); len(ages) < c.arrived || cost > c.cost || client.Stats().BytesSent > forward.Bytes {
				t.Errorf("BytesSent is %d, of %d on the link", client.Stats().BytesSent, forward.Bytes)
			}
		})
	}
}

func TestBytesSentLeavesOutTheDatagramsThatARepairOmits(t *testing.T) {
	config := using("le-rack:copies=off", "")
	config.Datagrams = true
	onMux(t, path(20*units.Mbps, 50*ms, 0.2, 1), config, func(t *testing.T, _ *rig, client, _ *Conn) {
		for range 50 {
			client.SendDatagram(t.Context(), make([]byte, 8000))
		}
		time.Sleep(5 * time.Second)
		if s := client.Stats(); s.Retransmissions == 0 || s.BytesSent > 50*8000*102/100 {
			t.Errorf("it is %d, after %d retransmissions", s.BytesSent, s.Retransmissions)
		}
	})
}
