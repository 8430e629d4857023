package udp

import (
	"errors"
	"net/netip"
	"testing"
	"time"
)

func TestASocketFollowsTheRoutesButNotOntoABarredInterface(t *testing.T) {
	var route, bound, missing string
	d := &detour{
		towards: func(netip.Addr) string { return route },
		bind: func(name string) error {
			if name != "" && name == missing {
				return errors.New("unplugged")
			}
			bound = name
			return nil
		},
	}
	d.bar("usb0")
	now := time.Now()
	for i, step := range []struct {
		route, missing, bound string
		sends                 bool
	}{
		{"wlan0", "", "", true},
		{"usb0", "", "wlan0", true},
		{"tun0", "", "", true},
		{"usb0", "tun0", "", false},
		{"usb0", "", "tun0", true},
		{"wlan0", "", "", true},
	} {
		route, missing = step.route, step.missing
		now = now.Add(routeLifetime)
		if sends := d.steer(now, netip.MustParseAddr("192.0.2.1")); sends != step.sends || bound != step.bound {
			t.Errorf("step %d: sends is %v, by %q", i, sends, bound)
		}
	}
	route = "docker0"
	d.steer(now, netip.MustParseAddr("172.17.0.2"))
	route = "usb0"
	d.steer(now.Add(routeLifetime), netip.MustParseAddr("192.0.2.1"))
	if bound != "wlan0" {
		t.Errorf("after a probe of another address, it sends by %q", bound)
	}
}
