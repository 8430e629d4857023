package transport

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// A twoLinks is a connection whose client has a second link, on a branch of its own.
type twoLinks struct {
	*rig
	branch         *netsim.Branch
	second         *netsim.Socket
	client, server *Conn
}

func newTwoLinks(t *testing.T, first, second netsim.Config, config *Config) *twoLinks {
	l := &twoLinks{rig: newRig(t, first, config, config)}
	l.branch = must(l.AddBranch(second))
	l.second = must(l.branch.AddClient(netsim.Host{Gateway: netsim.Gateway{Kind: netsim.PortKeepingNAT}}))
	l.client, l.server = l.connect()
	return l
}

// add gives the connection the second link.
func (l *twoLinks) add(role PathRole) PathID {
	if role == PathBonded {
		if err := l.client.SetPathRole(0, role); err != nil {
			l.t.Fatal(err)
		}
	}
	return must(l.client.AddPath(PathConfig{Socket: l.second, Remote: l.listener.Addr(), Role: role}))
}

// ends returns the sender and the receiver.
func (l *twoLinks) ends(download bool) (from, to *Conn) {
	if download {
		return l.server, l.client
	}
	return l.client, l.server
}

func dead(l *netsim.Link)  { l.Loss = 1 }
func alive(l *netsim.Link) { l.Loss = 0 }

// A flow is a stream without end, whose reader checks every byte.
type flow struct {
	mu          sync.Mutex
	read        units.Bytes
	readAt      time.Time
	longestWait time.Duration
}

func startFlow(t *testing.T, from, to *Conn) *flow {
	f := &flow{readAt: time.Now()}
	go io.Copy(from, rand.NewChaCha8([32]byte{}))
	go func() {
		source := rand.NewChaCha8([32]byte{})
		got, want := make([]byte, 64<<10), make([]byte, 64<<10)
		for {
			n, err := to.Read(got)
			if err != nil {
				return
			}
			source.Read(want[:n])
			if !slices.Equal(got[:n], want[:n]) {
				t.Error("the bytes differ")
				return
			}
			f.mu.Lock()
			f.read += units.Bytes(n)
			f.longestWait = max(f.longestWait, time.Since(f.readAt))
			f.readAt = time.Now()
			f.mu.Unlock()
		}
	}()
	return f
}

// over lets some time pass, and returns the rate and the reader's longest wait in it.
func (f *flow) over(d time.Duration) (units.Rate, time.Duration) {
	f.mu.Lock()
	before := f.read
	f.longestWait = 0
	f.mu.Unlock()
	time.Sleep(d)
	f.mu.Lock()
	defer f.mu.Unlock()
	return (f.read - before).Per(d), max(f.longestWait, time.Since(f.readAt))
}

// states describes a connection's paths, as in "0 active, 1 ready".
func states(c *Conn) string {
	var parts []string
	for _, p := range c.Paths() {
		parts = append(parts, fmt.Sprint(p.ID, " ", p.State))
	}
	return strings.Join(parts, ", ")
}

func wantStates(t *testing.T, c *Conn, want string) {
	t.Helper()
	if got := states(c); got != want {
		t.Errorf("the paths are %q, want %q", got, want)
	}
}

// streamSockets returns the ends of a byte stream that has a network of its own. Another
// connection carries it, which repairs losses and controls congestion as TCP would.
func streamSockets(t *testing.T, network netsim.Config) (near, far net.PacketConn, beneath *rig) {
	beneath = newRig(t, network, using("rack", "cubic"), using("rack", "cubic"))
	a, b := beneath.connect()
	return StreamSocket(a.AsTCP(), "ssh"), StreamSocket(b.AsTCP(), "ssh"), beneath
}
