package relay

import (
	"net/netip"
	"slices"
	"testing"
)

func TestOnlyAddressesOfOneHostAreProbed(t *testing.T) {
	var offered []netip.AddrPort
	for _, a := range []string{"224.0.0.1:1", "255.255.255.255:1", "0.0.0.0:1", "192.0.2.1:0", "[ff02::1]:1", "[::ffff:192.0.2.1]:1", "192.0.2.1:1"} {
		offered = append(offered, netip.MustParseAddrPort(a))
	}
	if got := tidy(offered); !slices.Equal(got, offered[len(offered)-1:]) {
		t.Errorf("got %v", got)
	}
}
