package soak

import (
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/transport"
)

// A journey gives a client further links, and breaks, mends and replaces them in turn.
// It never takes the last one that works, so the connection must go on.
type journey struct {
	links []journeyLink // the first is the network's own
	steps []journeyStep
}

type journeyLink struct {
	network netsim.Config
	host    netsim.Host
	role    transport.PathRole
}

type journeyStep struct {
	after time.Duration
	link  int
	kind  stepKind
}

type stepKind string

const (
	mend       stepKind = "mend"
	blackOut   stepKind = "drop everything"
	dropUp     stepKind = "drop what the client sends"
	dropDown   stepKind = "drop what the server sends"
	dropLarge  stepKind = "drop large packets"
	newAddress stepKind = "change the address"
	reopen     stepKind = "remove the path and add it again"
	newRole    stepKind = "change the role"
)

// drawJourney has a generator of its own, so that it leaves the rest of a scenario as it is.
func drawJourney(s *scenario) (j journey) {
	d := newRandom(^s.seed)
	if len(s.calls) > 1 || d.chance(0.5) {
		return j
	}
	bonded := d.chance(0.5)
	for range pick(d, 2, 2, 3) {
		delay := scale(d, ms/10, 300*ms)
		l := journeyLink{network: netsim.Config{Forward: d.link(delay, false), Reverse: d.link(delay, false)}}
		l.host.Gateway.Kind = pick(d, netsim.Open, netsim.PortKeepingNAT)
		l.role = pick(d, transport.PathOrdinary, transport.PathOrdinary, transport.PathFallback, transport.PathStandby)
		if bonded {
			l.role = transport.PathBonded
		}
		j.links = append(j.links, l)
	}
	j.links[0].network, j.links[0].host = netsim.Config{}, netsim.Host{}
	for range d.IntN(16) {
		kind := pick(d, mend, mend, mend, blackOut, blackOut, dropUp, dropDown, dropLarge, newAddress, reopen, newRole)
		j.steps = append(j.steps, journeyStep{after: scale(d, 5*ms, 3*time.Second), link: d.IntN(len(j.links)), kind: kind})
	}
	return j
}

// A traveller plays a journey.
type traveller struct {
	conn   *transport.Conn
	server net.Addr
	links  []*travelledLink
}

type travelledLink struct {
	journeyLink
	socket *netsim.Socket
	id     transport.PathID
	fault  atomic.Pointer[stepKind] // nil while it works
}

// filter lets the link's fault drop packets of one direction.
func (l *travelledLink) filter(direction stepKind) func(netsim.Packet) netsim.Verdict {
	const large = 600
	return func(p netsim.Packet) netsim.Verdict {
		if fault := l.fault.Load(); fault != nil && (*fault == blackOut || *fault == direction || *fault == dropLarge && len(p.Data) > large) {
			return netsim.Drop
		}
		return netsim.Pass
	}
}

// travel returns when the journey or the connection has ended.
func (h *harness) travel(conn *transport.Conn) error {
	t := &traveller{conn: conn, server: h.address}
	for i, link := range h.journey.links {
		l := &travelledLink{journeyLink: link, socket: h.sockets[1]}
		t.links = append(t.links, l)
		faulty := func(c *netsim.Config) { c.Forward.Filter, c.Reverse.Filter = l.filter(dropUp), l.filter(dropDown) }
		if i == 0 {
			_ = conn.SetPathRole(0, l.role) // here and below, it fails once the connection has ended
			if err := h.sim.Update(faulty); err != nil {
				return err
			}
			continue
		}
		faulty(&l.network)
		branch, err := h.sim.AddBranch(l.network)
		if err != nil {
			return err
		}
		l.socket, err = branch.AddClient(l.host)
		if err != nil {
			return err
		}
		t.add(l)
	}
	for _, step := range h.journey.steps {
		select {
		case <-time.After(step.after):
		case <-conn.Done():
			return nil
		}
		if t.take(step) && h.trace != nil {
			h.trace(fmt.Sprintf("%v link %d: %s", h.sim.Elapsed(), step.link, step.kind))
		}
	}
	return nil
}

func (t *traveller) add(l *travelledLink) {
	l.id, _ = t.conn.AddPath(transport.PathConfig{Socket: l.socket, Remote: t.server, Role: l.role})
}

// take reports whether the step could be taken.
func (t *traveller) take(step journeyStep) bool {
	switch l := t.links[step.link]; step.kind {
	case mend:
		l.fault.Store(nil)
	case newAddress:
		_ = l.socket.Move() // it fails once the socket is closed
	case newRole:
		l.role = (l.role + 1) % (transport.PathStandby + 1)
		_ = t.conn.SetPathRole(l.id, l.role)
	case reopen:
		_ = t.conn.RemovePath(l.id)
		t.add(l)
	default:
		if !slices.ContainsFunc(t.links, func(other *travelledLink) bool { return other != l && other.fault.Load() == nil }) {
			return false
		}
		l.fault.Store(&step.kind)
	}
	return true
}
