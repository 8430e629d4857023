package lab_test

import (
	"fmt"
	"log"
	"time"

	"example.com/rudp/bench/lab"
	"example.com/rudp/netsim"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
)

// A lost retransmission costs NewReno a timeout, and LE none.
func ExampleRun() {
	for _, name := range []string{"newreno", "le"} {
		algorithm, err := recovery.Parse(name)
		if err != nil {
			log.Fatal(err)
		}
		result, err := lab.Run(lab.Scenario{
			Network: netsim.Symmetric(netsim.Link{Rate: 10 * units.Mbps, Delay: 50 * time.Millisecond}),
			Flows: []lab.Flow{{
				Recovery: algorithm,
				Size:     100 * lab.DefaultSegmentSize,
				Drops:    []lab.Drop{{Segment: 14, Transmission: 1}, {Segment: 14, Transmission: 2}},
			}},
		})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(name, result.Flows[0].Timeouts)
	}
	// Output:
	// newreno 1
	// le 0
}
