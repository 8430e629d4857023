package conn

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/internal/proto/path"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

var testRoute = path.Route{MaxPacket: func() units.Bytes { return 1472 }, Framing: 28}

func openPath(t *testing.T, c *Conn, now units.Time, role packet.Role) *Path {
	p, err := c.OpenPath(now, testRoute, role)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// sendOn returns the datagrams that are due on a path.
func sendOn(c *Conn, now units.Time, p *Path) (datagrams [][]byte) {
	b := packet.NewBatch()
	c.Send(now, p, b)
	for _, size := range b.Sizes {
		datagrams, b.Data = append(datagrams, slices.Clone(b.Data[:size])), b.Data[size:]
	}
	return datagrams
}

func TestEachPathHasItsOwnKeys(t *testing.T) {
	client, server := newConns(testConfig(""))
	first, second := openPath(t, client, 0, packet.Ordinary), openPath(t, client, 0, packet.Ordinary)
	seal := func(p *Path) []byte { return p.seal.Key(0).Seal(make([]byte, 20, 64), packet.StreamHeaderSize, 0) }
	if bytes.Equal(seal(first), seal(second)) || bytes.Equal(seal(first), seal(client.best)) {
		t.Error("two paths seal one order alike")
	}
	probe := sendOn(client, 0, first)[0]
	moved := slices.Clone(probe)
	copy(moved[1:], second.peerID[:])
	if server.Receive(0, moved).Authentic || len(server.paths) > 1 {
		t.Error("a packet opened on another path")
	}
	if client.Receive(0, slices.Clone(probe)).Authentic {
		t.Error("a packet opened at its sender")
	}
	if receipt := server.Receive(0, probe); !receipt.Authentic || receipt.Path.ID() != first.ID() {
		t.Errorf("%+v", receipt)
	}
}

// A path that was opened again would count its orders from 0 under the same key.
func TestAReplayDoesNotReopenARemovedPath(t *testing.T) {
	client, server := newConns(testConfig(""))
	probe := sendOn(client, 0, openPath(t, client, 0, packet.Ordinary))[0]
	server.RemovePath(0, server.Receive(0, slices.Clone(probe)).Path)
	if server.Receive(1, probe).Authentic || len(server.paths) != 1 {
		t.Errorf("there are %d paths", len(server.paths))
	}
}

func TestAPathOfThePeersGetsNothingBeforeItsAddressIsProven(t *testing.T) {
	client, server := newConns(testConfig(""))
	opened := openPath(t, client, 0, packet.Bonded)
	probe := sendOn(client, 0, opened)[0]
	size := len(probe)
	p := server.Receive(0, probe).Path
	server.Receive(0, forgeOn(opened, (&packet.Segment{Flags: packet.Ping, Data: []byte("x")}).Append(nil)))
	server.SetRole(0, p, packet.Bonded)
	server.First().Write(0, pattern(5000))
	for now := units.Time(0); now < seconds(20); now += seconds(0.1) {
		server.Expire(now)
		if sent := sendOn(server, now, p); len(sent) > 0 {
			t.Fatalf("at %v it got %d packets", now, len(sent))
		}
	}
	b := packet.NewBatch()
	server.Challenge(seconds(20), p, b, 1)
	if len(b.Sizes) != 1 || b.Sizes[0] >= 2*min(size, packet.Overhead) {
		t.Errorf("a challenge is packets of %v bytes", b.Sizes)
	}
}

func TestThePeersPathsAreBounded(t *testing.T) {
	client, server := newConns(testConfig(""))
	for now := range units.Time(500) {
		server.Receive(now, sendOn(client, now, openPath(t, client, now, packet.Ordinary))[0])
	}
	if spent := server.several.spent.Count(); len(client.paths) != 1+maxOwnPaths || len(server.paths) != 1+2*maxOwnPaths || spent != 1 {
		t.Errorf("%d and %d paths, and %d runs of spent numbers", len(client.paths), len(server.paths), spent)
	}
}

// One path may hold a packet up while another carries 4 GiB, and its low bits then stand for new data.
func TestAPacketThatWasHeldUpKeepsItsPlace(t *testing.T) {
	for _, wide := range []packet.Flags{0, packet.Wide} {
		client, server := newConns(testConfig(""))
		heldUp := forge(client, packet.Segment{Flags: wide, Data: []byte("old")})
		server.Receive(0, sendOn(client, 0, openPath(t, client, 0, packet.Ordinary))[0])

		const now = wire.Seq(1 << 32)
		server.receiver.Arrived().Add(wire.Range{End: now})
		server.Receive(1, heldUp)
		if next := server.receiver.Arrived().Next; next != now || server.Err() != nil || server.First().Readable() > 0 {
			t.Errorf("with the flags %x, %d more bytes have arrived: %v", wide, next-now, server.Err())
		}
	}
}

// FuzzPaths lets two honest ends change their paths while a script loses and delays their
// packets. Once the network is whole again, all the data must arrive.
func FuzzPaths(f *testing.F) {
	for algorithm := range byte(3) {
		f.Add(algorithm, []byte{0, 1, 8, 3, 8, 9, 1, 200, 8, 2, 3, 0, 8, 99, 3, 0, 4, 1, 8, 50, 2, 0, 1, 90, 8, 200})
		f.Add(algorithm, []byte{0, 0, 0, 3, 8, 20, 5, 4, 1, 255, 6, 255, 8, 1, 7, 0, 8, 60, 7, 0, 2, 1, 8, 9})
	}
	f.Fuzz(func(t *testing.T, algorithm byte, script []byte) {
		catalog := recovery.Catalog()
		config := testConfig(catalog[int(algorithm)%len(catalog)].Name)
		config.IdleTimeout = time.Hour
		n := &pathNet{t: t, batch: packet.NewBatch(), broken: map[packet.PathID]bool{}, held: map[packet.PathID]bool{}}
		n.ends[0], n.ends[1] = newConns(config)
		data := pattern(1 << 18)
		var written [2]int
		for script = script[:min(len(script), 200)]; len(script) > 1; script = script[2:] {
			amount := int(script[1])
			end := n.ends[amount%2]
			p := end.paths[amount/2%len(end.paths)]
			switch kind := script[0] % 9; kind {
			case 0:
				openPath(t, end, n.now, packet.Role(amount/2%4))
			case 1, 6:
				i := int(kind / 6)
				written[i] += n.ends[i].First().Write(n.now, data[written[i]:min(written[i]+amount*100, len(data))])
			case 2:
				end.RemovePath(n.now, p)
			case 3:
				n.broken[p.ID()] = !n.broken[p.ID()]
			case 4, 5:
				end.SetRole(n.now, p, packet.Role(amount/4%4))
			case 7:
				n.held[p.ID()] = !n.held[p.ID()]
			case 8:
				n.run(time.Duration(amount) * 10 * time.Millisecond)
			}
		}
		clear(n.broken)
		clear(n.held)
		openPath(t, n.ends[0], n.now, packet.Standby)
		n.run(5 * time.Minute)
		for i, got := range n.read {
			if err := n.ends[i].Err(); err != nil || !bytes.Equal(got, data[:written[1-i]]) {
				t.Errorf("end %d has read %d of %d bytes: %v", i, len(got), written[1-i], err)
			}
		}
	})
}

// A pathNet carries the packets of all paths, and takes every address for proven.
type pathNet struct {
	t            *testing.T
	ends         [2]*Conn
	read         [2][]byte
	now          units.Time
	batch        *packet.Batch
	broken, held map[packet.PathID]bool
	inFlight     [2][][]byte // by receiver
}

func (n *pathNet) run(d time.Duration) {
	for until := n.now.Add(d); n.now < until; {
		next := until
		for i, end := range n.ends {
			n.deliver(i)
			n.send(i)
			next = min(next, end.Deadline())
		}
		if len(n.inFlight[0])+len(n.inFlight[1]) > 0 {
			next = n.now
		}
		n.now = max(next, n.now.Add(testRTT/2))
	}
}

func (n *pathNet) deliver(to int) {
	end := n.ends[to]
	n.inFlight[to] = slices.DeleteFunc(n.inFlight[to], func(datagram []byte) bool {
		id := packet.ConnID(datagram[1:]).Path()
		if n.held[id] || n.broken[id] {
			return n.broken[id]
		}
		if p := end.Receive(n.now, datagram).Path; p != nil && !p.proven && !p.removed && !end.Opened(id) {
			end.Migrate(p, testRoute)
			end.OnMoved(n.now, p)
		}
		return true
	})
	buffer := make([]byte, end.First().Readable())
	n.read[to] = append(n.read[to], buffer[:end.First().Read(buffer)]...)
	end.AfterRead()
}

func (n *pathNet) send(from int) {
	end := n.ends[from]
	for turn := 0; turn == 0 || end.Deadline() <= n.now; turn++ {
		if turn == 20 {
			n.t.Fatalf("the deadline %v stays before %v: the timer would spin", end.Deadline(), n.now)
		}
		end.Expire(n.now)
		for _, p := range end.paths {
			n.batch.Reset()
			end.Send(n.now, p, n.batch)
			data := n.batch.Data
			for _, size := range n.batch.Sizes {
				n.inFlight[1-from] = append(n.inFlight[1-from], slices.Clone(data[:size]))
				data = data[size:]
			}
		}
	}
}
