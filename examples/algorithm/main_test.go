package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/rudp/bench/lab/script"
	"example.com/rudp/congestion"
)

func TestDistancePassesTheCommonScripts(t *testing.T) {
	scripts, err := script.Library()
	if err != nil {
		t.Fatal(err)
	}
	ran := 0
	for _, s := range scripts {
		if strings.HasPrefix(s.Name(), "common/") {
			ran++
			if err := s.RunWith(byDistance, congestion.Factory{}); err != nil {
				t.Error(err)
			}
		}
	}
	if ran == 0 {
		t.Error("the library has no common scripts")
	}
}

func TestTheirOwnRules(t *testing.T) {
	s, err := script.Parse("own.pkt", `
		# One ACK from three packets later is enough, and the loss costs an eighth.
		use distance iw=8 rtt=100ms
		0      write 8000
		+0     > 0:8000
		100ms  < ack 0 sack 3000:4000
		+0     > 0:1000 rexmit because RFC 9002
		+0     want state=recovery cwnd=7000`)
	if err == nil {
		err = s.RunWith(byDistance, byScale)
	}
	if err != nil {
		t.Error(err)
	}
}

func TestRace(t *testing.T) {
	dir := t.TempDir()
	results, err := race(io.Discard, dir)
	if err != nil {
		t.Fatal(err)
	}
	if aimd, scalable := results[1].Flows[0].Goodput(), results[2].Flows[0].Goodput(); aimd <= 0 || scalable <= aimd {
		t.Errorf("under random loss scalable got %v, and aimd %v", scalable, aimd)
	}
	if _, err := os.Stat(filepath.Join(dir, "window.png")); err != nil {
		t.Error(err)
	}
}
