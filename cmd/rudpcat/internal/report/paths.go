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

// PathShares gives a phrase such as "wlan0 62% + usb0 38%", or "" if one way has carried nearly all.
// It gives none in an outage either, when only repeats would move the shares.
func PathShares(paths []transport.Path) string {
	if peer.Unreachable(paths) {
		return ""
	}
	var names []string
	var total units.Bytes
	carried := make(map[string]units.Bytes)
	for _, p := range pathRecords(paths) {
		name := cmp.Or(p.Interface, p.Via)
		if _, known := carried[name]; !known {
			names = append(names, name)
		}
		carried[name] += p.BytesSent + p.BytesReceived
		total += p.BytesSent + p.BytesReceived
	}
	var shares []string
	for _, name := range names {
		if percent := Percent(int64(carried[name]), int64(total)); percent >= 1 {
			shares = append(shares, fmt.Sprintf("%s %.0f%%", name, percent))
		}
	}
	if len(shares) < 2 {
		return ""
	}
	return strings.Join(shares, " + ")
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
