package netpath

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"example.com/rudp/bench/internal/pathspec"
	"example.com/rudp/units"
)

// ServerIP, like the client's addresses, exists only inside the hosts' namespaces.
const ServerIP = "198.18.0.2"

// The client has an address and a device for each link. As on a laptop with two networks, the second has the worse route.
var (
	clientIPs = [...]string{"198.18.0.1", "198.18.1.1"}
	Devices   = [...]string{"path0", "path1"}
)

// A Spec describes a path. Its times count from the first packet.
type Spec = pathspec.Spec

// A Path is two hosts and the relay between them.
type Path struct {
	Client, Server *Host

	ways     []way        // of each link: forward, then reverse
	life     atomic.Int64 // the time at which relaying ends
	relaying sync.WaitGroup
	cut      chan struct{}
	cleanups []func()
}

// New makes two hosts, with one link between them or two, and starts to relay.
func New(seed uint64, specs ...Spec) (*Path, error) {
	p := &Path{cut: make(chan struct{})}
	p.life.Store(math.MaxInt64)
	if err := p.build(specs, seed); err != nil {
		p.Close()
		return nil, err
	}
	p.relaying.Go(p.relay)
	return p, nil
}

func (p *Path) build(specs []Spec, seed uint64) error {
	for _, host := range []**Host{&p.Client, &p.Server} {
		h, err := NewHost(65536)
		if err != nil {
			return err
		}
		*host, p.cleanups = h, append(p.cleanups, h.Close)
	}
	for i, spec := range specs {
		forward, reverse, err := newLinks(spec, seed+uint64(i)<<32)
		if err != nil {
			return err
		}
		client, err := p.addDevice(p.Client, i, clientIPs[i], ServerIP)
		if err != nil {
			return err
		}
		server, err := p.addDevice(p.Server, i, ServerIP, clientIPs[i])
		if err != nil {
			return err
		}
		p.ways = append(p.ways, way{forward, client, server}, way{reverse, server, client})
	}
	return nil
}

func newLinks(spec Spec, seed uint64) (forward, reverse *link, err error) {
	forward, err = newLink(spec, 0, seed)
	if err == nil {
		reverse, err = newLink(spec.Reversed(), spec.AckBatch, ^seed)
	}
	return forward, reverse, err
}

// MeanRate returns what a path can carry over its first minute. It checks the path's files.
func MeanRate(spec Spec) (units.Rate, error) {
	forward, _, err := newLinks(spec, 0)
	if err != nil {
		return 0, err
	}
	return forward.capacity(time.Minute).Per(time.Minute), nil
}

// CutAfter ends the relaying once life has passed since the first packet, and then closes the channel.
func (p *Path) CutAfter(life time.Duration) <-chan struct{} {
	p.life.Store(int64(life))
	return p.cut
}

func (p *Path) addDevice(h *Host, link int, addr, peer string) (tun int, err error) {
	tun, err = h.addDevice(link, addr, peer)
	if err == nil {
		p.cleanups = append(p.cleanups, func() { unix.Close(tun) })
	}
	return tun, err
}

// OfferToMultipathTCP lets the client's Multipath TCP connections use its second link,
// perhaps only as a backup.
func (p *Path) OfferToMultipathTCP(backup bool) error {
	args := []string{"mptcp", "endpoint", "add", clientIPs[1], "dev", Devices[1], "subflow"}
	if backup {
		args = append(args, "backup")
	}
	return p.Client.ip(args...)
}

// Unplug takes the client's first link down.
func (p *Path) Unplug() error { return p.Client.ip("link", "set", Devices[0], "down") }

// SecondShare returns the second link's part of the bytes that were offered, both ways. Stop must come first.
func (p *Path) SecondShare() float64 {
	second := p.ways[2].stats.Bytes + p.ways[3].stats.Bytes
	return float64(second) / float64(max(p.ways[0].stats.Bytes+p.ways[1].stats.Bytes+second, 1))
}

// Stop stops relaying, and returns the counters from client to server.
func (p *Path) Stop() Stats {
	p.life.Store(0)
	p.relaying.Wait()
	return p.ways[0].summary()
}

// Close ends both hosts.
func (p *Path) Close() {
	p.life.Store(0)
	p.relaying.Wait()
	for _, cleanup := range p.cleanups {
		cleanup()
	}
}
