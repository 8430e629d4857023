package main

import (
	"strings"
	"testing"

	"example.com/rudp/transport"
)

func TestSlice(t *testing.T) {
	var log strings.Builder
	tally, err := Run(Options{Seed: 1, Runs: 100, Parallel: 2}, &log)
	if err != nil || tally.Failed > 0 {
		t.Fatalf("%v, %v\n%s", tally, err, &log)
	}
	if tally.Exact < 60 || tally.Errors == 0 {
		t.Errorf("%v; want most runs exact, and some errors", tally)
	}
}

func TestAuditCatchesBrokenPromises(t *testing.T) {
	for want, spoil := range map[string]func(reader, writer *party){
		"":                  func(_, _ *party) {},
		"wrong bytes":       func(r, w *party) { r.received = 0; checker{r}.Write([]byte{^w.stream[0]}) },
		"writes reported":   func(_, w *party) { w.written-- },
		"false EOF after 9": func(r, _ *party) { r.received-- },
		"false EOF":         func(_, w *party) { w.finished = false },
		"Close reported":    func(r, _ *party) { r.received, r.sawEOF = 9, false },
	} {
		reader, writer := newParty(habits{}, func() {}), newParty(habits{size: 10}, func() {})
		writer.conn, writer.written, writer.finished = new(transport.Conn), 10, true
		reader.peer, reader.received, reader.sawEOF = writer, 10, true
		spoil(reader, writer)
		if err := reader.audit(false); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("audit gave %v, want %q", err, want)
		}
	}
}
