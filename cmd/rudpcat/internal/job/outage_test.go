package job

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/apptest"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/transfer/walk"
	"example.com/rudp/netsim"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

// An outageRig is a slow link with the default timeouts, on which packets can be dropped.
type outageRig struct {
	*apptest.Network
	source string
	cut    atomic.Pointer[func(netsim.Packet) bool]
}

func withOutageRig(t *testing.T, test func(*testing.T, *outageRig)) {
	r := &outageRig{source: filepath.Join(t.TempDir(), "file")}
	content := make([]byte, 500_000)
	rand.Read(content)
	if err := os.WriteFile(r.source, content, 0o600); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		link := netsim.Link{Rate: units.Mbps, Delay: 10 * time.Millisecond, Filter: func(p netsim.Packet) (keep netsim.Verdict) {
			if cut := r.cut.Load(); cut != nil && (*cut)(p) {
				return netsim.Drop
			}
			return keep
		}}
		r.Network = apptest.NewNetwork(t, netsim.Symmetric(link), func(c *transport.Config) { c.IdleTimeout = peer.DefaultOutage })
		test(t, r)
	})
}

func (r *outageRig) send(t *testing.T, log *apptest.Log, name string) error {
	j := New(log.Reporter())
	j.Sources, j.Timeout = []walk.Source{{Path: r.source, Name: name}}, peer.DefaultTimeout
	return j.SendTo(t.Context(), r.Dial, r.Config)
}

func TestACopyWaitsOutAnOutageAndSaysSo(t *testing.T) {
	withOutageRig(t, func(t *testing.T, r *outageRig) {
		const outage = 14 * time.Minute
		service := &Service{Reporter: new(apptest.Log).Reporter(), Dir: t.TempDir(), Timeout: peer.DefaultTimeout}
		served := make(chan error)
		go func() { served <- service.ServeOne(t.Context(), r.Listener) }()
		time.AfterFunc(time.Second, func() { r.cut.Store(new(func(netsim.Packet) bool { return true })) })
		time.AfterFunc(outage, func() { r.cut.Store(nil) })
		log, began := new(apptest.Log), time.Now()
		if err := errors.Join(r.send(t, log, "file"), <-served); err != nil {
			t.Fatal(err)
		}
		if said := strings.Join(log.Lines(), "\n"); !strings.HasPrefix(said, "the peer has stopped answering; waiting\nthe peer is back\nsent") {
			t.Errorf("it said %q", said)
		}
		if late := time.Since(began) - outage; late > 6*time.Second { // three of them are the file's
			t.Errorf("it ended %v after the outage", late)
		}
	})
}

func TestADeadSenderGivesUpItsTurn(t *testing.T) {
	withOutageRig(t, func(t *testing.T, r *outageRig) {
		service := &Service{Reporter: new(apptest.Log).Reporter(), Dir: t.TempDir(), Timeout: peer.DefaultTimeout}
		go service.serveMany(t.Context(), r.Listener, 1)
		go r.send(t, new(apptest.Log), "dead")
		time.Sleep(time.Second)

		// From now on the connection ID of that sender's packets leads nowhere.
		var dead atomic.Pointer[string]
		r.cut.Store(new(func(p netsim.Packet) bool {
			id := string(p.Data[1:7])
			if len(p.Data) > 1000 {
				dead.CompareAndSwap(nil, &id)
			}
			return dead.Load() != nil && id == *dead.Load()
		}))
		time.Sleep(time.Second)
		began := time.Now()
		if err := r.send(t, new(apptest.Log), "next"); err != nil || time.Since(began) > time.Minute {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}
