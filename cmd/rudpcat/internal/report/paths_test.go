package report

import (
	"net"
	"testing"

	"example.com/rudp/relay"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

func TestEachPathsPart(t *testing.T) {
	path := func(zone string, remote net.Addr, sent units.Bytes) transport.Path {
		return transport.Path{Local: &net.UDPAddr{Zone: zone}, Remote: remote, PathStats: transport.PathStats{BytesAcked: sent, State: transport.PathActive}}
	}
	far := new(net.UDPAddr)
	for want, paths := range map[string][]transport.Path{
		"wlan0 60% + usb0 40%":         {path("wlan0", far, 300), path("usb0", far, 400), path("wlan0", far, 300)},
		"default route 60% + usb0 40%": {path("", relay.Addr{}, 3), path("", far, 3), path("usb0", far, 4)},
		"relay-tcp 25% + direct 75%":   {path("", relay.Addr{TCP: true}, 1), path("", far, 3)},
		"":                             {path("", relay.Addr{}, 1), path("", far, 1000)},
	} {
		for i := range paths {
			paths[i].ID = transport.PathID(i)
		}
		if got := new(Shares).Read(paths); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		for i := range paths {
			paths[i].State = transport.PathSilent
		}
		if got := new(Shares).Read(paths); got != "" {
			t.Errorf("an outage gave %q", got)
		}
	}
}

func TestAPartIsWhatArrivedByTheLinkOfTheTime(t *testing.T) {
	var shares Shares
	read := func(zone string, sent, acked units.Bytes) string {
		stats := transport.PathStats{BytesSent: sent, BytesAcked: acked, State: transport.PathActive}
		return shares.Read([]transport.Path{{Local: &net.UDPAddr{Zone: zone}, Remote: relay.Addr{}, PathStats: stats}})
	}
	read("wlan0", 75_000, 75_000)
	if got, want := read("usb0", 125_000, 100_000), "wlan0 75% + usb0 25%"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
