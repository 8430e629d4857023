package transport

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// unrouted is a socket whose host has no route from one time until another.
type unrouted struct {
	net.PacketConn
	from, until time.Time
}

func (unrouted) NeverBlocks(net.PacketConn) bool { return true } // so that its errors come at once

func (u unrouted) WriteTo(p []byte, to net.Addr) (int, error) {
	if now := time.Now(); !now.Before(u.from) && now.Before(u.until) {
		return 0, &net.OpError{Op: "write", Err: os.NewSyscallError("sendto", syscall.ENETUNREACH)}
	}
	return u.PacketConn.WriteTo(p, to)
}

func TestDialWithoutARoute(t *testing.T) {
	for name, c := range map[string]struct {
		from, until          time.Duration
		unreachable, timeout bool
	}{
		"from the start, it fails at once":    {0, time.Hour, true, false},
		"lost later, it explains the timeout": {ms, time.Hour, true, true},
		"lost and back, it is not to blame":   {ms, 2 * time.Second, false, true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				pair, start := must(netsim.NewPair(path(units.Mbps, 40*ms, 0, 1))), time.Now()
				defer pair.Close()
				dialer := must(NewEndpoint(unrouted{pair.Client, start.Add(c.from), start.Add(c.until)}, testConfig()))
				defer dialer.Close()

				_, err := dialer.Dial(t.Context(), pair.Server.LocalAddr()) // nobody reads there
				if errors.Is(err, ErrUnreachable) != c.unreachable || errors.Is(err, syscall.ENETUNREACH) != c.unreachable ||
					strings.Contains(err.Error(), "firewall") == c.unreachable {
					t.Errorf("Dial: %v", err)
				}
				if took := time.Since(start); errors.Is(err, ErrHandshakeTimeout) != c.timeout || os.IsTimeout(err) != c.timeout || (took > 0) != c.timeout {
					t.Errorf("Dial, after %v: %v", took, err)
				}
			})
		})
	}
}

func TestStrictFIPSModeIsAnError(t *testing.T) {
	const strict = "fips140=only"
	if os.Getenv("GODEBUG") == strict {
		if _, err := Listen("127.0.0.1:0", testConfig()); err == nil || !strings.Contains(err.Error(), strict) {
			t.Errorf("Listen: %v", err)
		}
		peer := must(net.ListenPacket("udp", "127.0.0.1:0"))
		defer peer.Close()
		if _, err := Dial(t.Context(), peer.LocalAddr().String(), testConfig()); err == nil || !strings.Contains(err.Error(), strict) {
			t.Errorf("Dial: %v", err)
		}
		return
	}
	if testing.Short() {
		t.Skip("the mode is fixed at start-up, so this takes a process of its own")
	}
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), "GODEBUG="+strict)
	if output, err := child.CombinedOutput(); err != nil {
		t.Errorf("%v:\n%s", err, output)
	}
}
