package transport

import (
	"errors"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

func TestABondedSocketHasOnePathInTheBond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newTwoLinks(t, path(0, 30*ms, 0, 1), path(0, 60*ms, 0, 1), testConfig())
		other := must(l.AddServer(netsim.Host{}))
		l.acceptor.AddSocket(other)
		l.client.SetSocketRole(nil, PathBonded)
		l.client.SetSocketRole(l.second, PathBonded)
		first := l.add(PathOrdinary)
		time.Sleep(time.Second)
		must(l.client.AddPath(PathConfig{Socket: l.second, Remote: other.LocalAddr()}))
		time.Sleep(time.Second)
		wantStates(t, l.server, "0 active, 1 active, 3 ready")
		l.client.RemovePath(first)
		time.Sleep(time.Second)
		wantStates(t, l.server, "0 active, 3 active")
	})
}

func TestAPathThatThePeerOpensGetsItsSocketsRole(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		phone := must(r.AddClient(netsim.Host{}))
		client.SetSocketRole(phone, PathStandby)
		must(server.AddPath(PathConfig{Remote: phone.LocalAddr()}))
		time.Sleep(time.Second)
		if p := server.Paths()[1]; p.Role != PathStandby || p.State != PathReady {
			t.Errorf("%+v", p)
		}
	})
}

func TestADialerLeavesOutAMissingLinkAndAddsTheOthers(t *testing.T) {
	devices, err := net.Interfaces()
	if err != nil { // as under wine
		t.Skip(err)
	}
	loopback := devices[slices.IndexFunc(devices, func(d net.Interface) bool { return d.Flags&net.FlagLoopback != 0 })].Name
	if probe, err := InterfaceSocket(loopback); err != nil {
		t.Skip(err)
	} else {
		probe.Close()
	}
	listener := must(Listen("127.0.0.1:0", testConfig()))
	defer listener.Close()
	dialer := Dialer{Links: []Link{{Interface: loopback, Role: PathStandby}, {Interface: "unplugged0"}, {}}}
	client := must(dialer.Dial(t.Context(), listener.Addr().String(), testConfig()))
	server := must(listener.AcceptConn(t.Context()))
	if paths := client.Paths(); len(paths) != 2 || paths[0].Role == paths[1].Role {
		t.Errorf("the paths are %+v", paths)
	}
	client.RemovePath(0)
	transfer(t, client, server, randomBytes(10*units.KiB))
}

func TestAPathThatCouldNeverWorkIsRefused(t *testing.T) {
	listener := must(Listen("127.0.0.1:0", testConfig()))
	defer listener.Close()
	client := must(Dial(t.Context(), listener.Addr().String(), testConfig()))
	defer client.Abort(0, "")
	closed := must(net.ListenUDP("udp", nil))
	closed.Close()
	if _, err := client.AddPath(PathConfig{Socket: closed, Remote: listener.Addr()}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a closed socket gave %v", err)
	}
	for _, remote := range []*net.UDPAddr{{IP: net.IPv4(127, 0, 0, 1)}, {IP: net.IPv6loopback, Port: 9}} {
		if _, err := client.AddPath(PathConfig{Remote: remote}); err == nil {
			t.Errorf("%v was taken", remote)
		}
	}
}

func TestAPathsPartLeavesOutRepeats(t *testing.T) {
	onPair(t, func(t *testing.T, r *rig, client, server *Conn) {
		r.Update(func(c *netsim.Config) { c.Reverse.Loss = 1 })
		client.Write(make([]byte, 1000))
		time.Sleep(5 * time.Second)
		if sent, got := client.Paths()[0].BytesSent, server.Paths()[0].BytesReceived; sent < 2000 || got != 1000 {
			t.Errorf("%d bytes were sent, and %d count as received", sent, got)
		}
		r.Update(func(c *netsim.Config) { c.Reverse.Loss = 0 })
	})
}
