package job

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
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

func TestServiceQueuesSendersAndLogsEach(t *testing.T) {
	src, dest := t.TempDir(), t.TempDir()
	content := make([]byte, 1e6)
	rand.Read(content)
	for _, name := range []string{"slow", "wait s", "cut"} {
		if err := os.WriteFile(filepath.Join(src, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	synctest.Test(t, func(t *testing.T) {
		// Each file takes 8 s, where a sender gives a silent peer 2 s.
		network := apptest.NewNetwork(t, netsim.Symmetric(netsim.Link{Rate: units.Mbps, Delay: 10 * time.Millisecond}))
		log, impatient := new(apptest.Log), &transport.Config{IdleTimeout: 2 * time.Second}
		service := &Service{Reporter: log.Reporter(), Dir: dest, Timeout: time.Minute}
		serving, stop := context.WithCancelCause(t.Context())
		served := make(chan error)
		go func() { served <- service.serveMany(serving, network.Listener, 1) }()
		send := func(ctx context.Context, name string) error {
			j := New(new(apptest.Log).Reporter())
			j.Sources = []walk.Source{{Path: filepath.Join(src, name), Name: name}}
			j.Timeout = impatient.IdleTimeout
			return j.SendTo(ctx, network.Dial, impatient)
		}

		first := make(chan error)
		go func() { first <- send(t.Context(), "slow") }()
		time.AfterFunc(6*time.Second, func() {
			if entries, _ := os.ReadDir(dest); len(entries) != 1 {
				t.Errorf("with one turn, the destination holds %v", entries)
			}
		})
		time.Sleep(time.Second)
		if err := errors.Join(send(t.Context(), "wait s"), <-first); err != nil {
			t.Error(err)
		}
		ctx, cancel := context.WithTimeoutCause(t.Context(), 3*time.Second, peer.ErrInterrupted)
		defer cancel()
		send(ctx, "cut")
		time.Sleep(time.Second)
		stop(peer.ErrTerminated)
		if <-served != nil {
			t.Error("an idle service failed at SIGTERM")
		}

		const from, at = `\S+:\d+: `, `; at 2000-01-01T00:00:\d\dZ: `
		want := `^` + from + `received 1 file, 1.00 MB in .*` + at + `"slow"\n` +
			from + `received 1 file, .*` + at + `"wait s"\n` +
			from + `failed after 0 of 1 file, .*: the peer was interrupted` + at + `"cut"$`
		if got := strings.Join(log.Lines(), "\n"); !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("the log is\n%s", got)
		}
	})
}
