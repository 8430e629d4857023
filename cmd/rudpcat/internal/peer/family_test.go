package peer

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/rudp/transport"
)

func TestFamilies(t *testing.T) {
	cfg, err := Settings{Timeout: time.Minute}.Config()
	if err != nil {
		t.Fatal(err)
	}
	key := Stretch(transport.NewCode())
	ln, err := IPv4.Listen(":0", cfg, key)
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	bound := ln.Addr().(*net.UDPAddr)
	if bound.IP.To4() == nil {
		t.Errorf("-4 listens on %v", bound)
	}
	dialing := *cfg
	dialing.TLS, _ = key()
	if _, err := (Links{}).At(JoinAddress("127.0.0.1", uint16(bound.Port)), IPv6)(t.Context(), &dialing); err == nil || !strings.Contains(err.Error(), "no IPv6 address") {
		t.Errorf("-6 to an IPv4 address gave %v", err)
	}
	conn, err := Links{}.At(JoinAddress("localhost", uint16(bound.Port)), IPv4)(t.Context(), &dialing)
	if err != nil {
		t.Fatal(err)
	}
	conn.Abort(ResetFinished, "")
}

func TestOnlyTheSameListenerHasTheSameResetKey(t *testing.T) {
	key, err := transport.SharedKey(transport.NewCode())
	if err != nil {
		t.Fatal(err)
	}
	at := func(port int) string { return string(resetKey(key, &net.UDPAddr{Port: port})) }
	if first := at(1); first != at(1) || first == at(2) {
		t.Error("the key does not follow from the code and the port")
	}
}

func TestTheRoutesAreLeftIfTheyLeadByAStandby(t *testing.T) {
	devices, _ := net.Interfaces()
	i := slices.IndexFunc(devices, func(d net.Interface) bool { return d.Flags&net.FlagLoopback == 0 })
	if i < 0 {
		t.Skip("no interface but loopback")
	}
	links, far := Links{Standby: []string{"usb9"}}, []netip.Addr{netip.MustParseAddr("192.0.2.1")}
	if names := links.besideStandbys(far, func(netip.Addr) string { return "usb9" }); len(names) == 0 {
		t.Error("it keeps to a route that leads by the standby")
	}
	if names := links.besideStandbys(far, func(netip.Addr) string { return devices[i].Name }); names != nil {
		t.Errorf("it leaves a good route for %v", names)
	}
}
