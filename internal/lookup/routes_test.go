package lookup

import (
	"net/netip"
	"slices"
	"testing"
)

func TestTheLANComesBeforeTheContainers(t *testing.T) {
	var ips []netip.Addr
	for i := range byte(40) {
		ips = append(ips, netip.AddrFrom4([4]byte{172, 20, i, 1}))
	}
	lan, public := netip.MustParseAddr("192.168.1.2"), netip.MustParseAddr("2001:db8::2")
	if got := rank(append(ips, public, lan), []netip.Addr{lan})[:2]; !slices.Equal(got, []netip.Addr{lan, public}) {
		t.Errorf("the first are %v", got)
	}
}
