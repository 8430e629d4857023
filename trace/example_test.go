package trace_test

import (
	"bytes"
	"fmt"
	"log"

	"example.com/rudp/trace"
	"example.com/rudp/wire"
)

func Example() {
	var file bytes.Buffer
	writer := trace.NewWriter(&file)
	var tracer trace.Tracer = writer.Trace // for transport.Config
	tracer(trace.Event{Kind: trace.Send, Range: wire.Range{Start: 1000, End: 2000}, Attempt: 2, Rule: "fast retransmit"})
	if err := writer.Flush(); err != nil {
		log.Fatal(err)
	}

	events, err := trace.Read(&file)
	if err != nil {
		log.Fatal(err)
	}
	for _, e := range events {
		if e.Kind == trace.Send && e.Attempt > 1 {
			fmt.Println(e.Range, "went again:", e.Rule)
		}
	}
	// Output: 1000:2000 went again: fast retransmit
}
