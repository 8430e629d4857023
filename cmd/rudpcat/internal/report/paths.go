package report

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// The values of a Record's Via, which are also the networks of the addresses of package relay.
const (
	viaUDP      = "udp"
	viaSSH      = "ssh"
	viaDirect   = "direct" // UDP, after meeting at a relay
	viaRelay    = "relay"
	viaRelayTCP = "relay-tcp"
)

// outageNoticeAfter keeps the user from hearing of a link that has only paused.
const outageNoticeAfter = 3 * time.Second

// A PathRecord is one path's part of a Record. Its fields are not named as the Record's, which scripts find with sed.
type PathRecord struct {
	Via       string `json:"route"`
	Peer      string `json:"remote"`
	Interface string `json:"interface,omitempty"`
	transport.Path
}

func pathRecords(paths []transport.Path) (records []PathRecord) {
	met := slices.ContainsFunc(paths, func(p transport.Path) bool { return strings.HasPrefix(p.Remote.Network(), viaRelay) })
	for _, p := range paths {
		via := p.Remote.Network()
		switch {
		case via == "stream":
			via = viaSSH
		case via == viaUDP && met:
			via = viaDirect
		}
		records = append(records, PathRecord{via, p.Remote.String(), peer.InterfaceOf(p.Local), p})
	}
	return records
}

// Via names the kind of path by which conn sends, or last sent.
func Via(conn *transport.Conn) string {
	remote := conn.RemoteAddr()
	for _, p := range pathRecords(conn.Paths()) {
		if p.Remote.Network() == remote.Network() {
			return p.Via
		}
	}
	return viaUDP
}

// Route gives a clause for a summary, about the path of a connection that met at a relay.
func Route(via string) string {
	return map[string]string{
		viaDirect:   "; on a direct path",
		viaRelay:    "; through the relay",
		viaRelayTCP: "; through the relay, over TCP",
	}[via]
}

// Shares follows the part that each way has carried. It credits bytes to the way that
// their path has when they are read, as a path may move to another link. The zero value is ready.
type Shares struct {
	counted map[transport.PathID]units.Bytes
	ways    []share
}

type share struct {
	name    string
	carried units.Bytes
}

// Read gives a phrase such as "wlan0 62% + usb0 38%", or "" in an outage, or if one way has carried nearly all.
func (s *Shares) Read(paths []transport.Path) string {
	counted := make(map[transport.PathID]units.Bytes)
	records := pathRecords(paths)
	byLink := slices.ContainsFunc(records, func(p PathRecord) bool { return p.Interface != "" })
	for _, p := range records {
		name := cmp.Or(p.Interface, p.Via)
		if byLink && p.Interface == "" {
			name = "default route"
		}
		counted[p.ID] = p.BytesAcked + p.BytesReceived
		s.credit(name, counted[p.ID]-s.counted[p.ID])
	}
	s.counted = counted
	var total units.Bytes
	for _, way := range s.ways {
		total += way.carried
	}
	var parts []string
	for _, way := range s.ways {
		if percent := Percent(int64(way.carried), int64(total)); percent >= 1 {
			parts = append(parts, fmt.Sprintf("%s %.0f%%", way.name, percent))
		}
	}
	if len(parts) < 2 || peer.Unreachable(paths) {
		return ""
	}
	return strings.Join(parts, " + ")
}

func (s *Shares) credit(name string, bytes units.Bytes) {
	if i := slices.IndexFunc(s.ways, func(way share) bool { return way.name == name }); i >= 0 {
		s.ways[i].carried += bytes
	} else {
		s.ways = append(s.ways, share{name, bytes})
	}
}

// TellOutages tells the user whenever conn waits for the network, until stop is called.
// Each line starts with label.
func (r *Reporter) TellOutages(conn *transport.Conn, label string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var telling sync.WaitGroup
	telling.Go(func() {
		for peer.AwaitOutage(ctx, conn, outageNoticeAfter) {
			limit := fmt.Sprintf(" for up to %v", r.IdleTimeout)
			if r.IdleTimeout == 0 || r.IdleTimeout == peer.NoTimeout {
				limit = ""
			}
			r.Info("%sthe peer has stopped answering; waiting%s", label, limit)
			explained := func(paths []transport.Path) bool { return peer.Reachable(paths) || peer.SmallOnly(paths) }
			if peer.AwaitPaths(ctx, conn, explained) && peer.Unreachable(conn.Paths()) {
				r.Info("%s%v", label, transport.ErrSmallPackets)
			}
			if peer.AwaitPaths(ctx, conn, peer.Reachable) {
				r.Info("%sthe peer is back", label)
			}
		}
	})
	return func() {
		cancel()
		telling.Wait()
	}
}
