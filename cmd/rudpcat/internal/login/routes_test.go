package login

import (
	"net/netip"
	"testing"

	"example.com/rudp/internal/lookup"
	"example.com/rudp/transport"
)

type streamAddr struct{}

func (streamAddr) Network() string { return "stream" }
func (streamAddr) String() string  { return sshName }

func TestSSHIsAStandbyWhileTheRoutesLeadElsewhere(t *testing.T) {
	routes := make(sshRoutes)
	ssh := transport.Path{Local: streamAddr{}, PathStats: transport.PathStats{Role: transport.PathFallback}}
	for i, step := range []struct {
		current []string
		want    transport.PathRole
	}{
		{[]string{"eth0"}, transport.PathFallback},
		{nil, transport.PathFallback},
		{[]string{"tun0"}, transport.PathStandby},
		{[]string{"tun0"}, transport.PathStandby},
		{[]string{"eth0"}, transport.PathFallback},
	} {
		for _, role := range routes.newRoles([]transport.Path{ssh}, step.current) {
			ssh.Role = role
		}
		if ssh.Role != step.want {
			t.Errorf("step %d: the role is %v", i, ssh.Role)
		}
	}
}

func TestOnlyLinksThatAreAllDownAreBlamed(t *testing.T) {
	running := lookup.Interfaces{netip.MustParseAddr("192.0.2.1"): "eth0"}
	if !allDown([]string{"wlan0"}, running) || allDown([]string{"wlan0", "eth0"}, running) || allDown(nil, running) {
		t.Error("the wrong links are blamed")
	}
}
