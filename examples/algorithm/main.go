// Algorithm writes a recovery algorithm and a congestion controller against the
// public API alone, and races them against built-in ones in the lab. Its test
// puts them through packet scripts.
package main

import (
	"flag"
	"io"
	"log"
	"os"
	"time"

	"example.com/rudp/bench/lab"
	"example.com/rudp/congestion"
	"example.com/rudp/netsim"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
)

// The same two values go into a transport.Config, to run over real sockets.
var (
	byDistance = recovery.Factory{Name: "distance", New: newDistance}
	byScale    = congestion.Factory{Name: "scalable", New: newScalable}
)

func main() {
	dir := flag.String("out", "bench/out/example", "the folder for plots and CSV")
	flag.Parse()
	if _, err := race(os.Stdout, *dir); err != nil {
		log.Fatal(err)
	}
}

// race runs each flow alone on a link that loses 1% of its packets.
func race(w io.Writer, dir string) ([]*lab.Result, error) {
	newReno, err := recovery.Parse("newreno")
	if err != nil {
		return nil, err
	}
	network := netsim.Symmetric(netsim.Link{Rate: 10 * units.Mbps, Delay: 25 * time.Millisecond})
	network.Forward.Loss, network.Seed = 0.01, 1
	var scenarios []lab.Scenario
	for _, flow := range []lab.Flow{
		{Name: "newreno, aimd", Recovery: newReno},
		{Name: "distance, aimd", Recovery: byDistance},
		{Name: "distance, scalable", Recovery: byDistance, Congestion: byScale},
	} {
		scenarios = append(scenarios, lab.Scenario{Network: network, Flows: []lab.Flow{flow}, Duration: 10 * time.Second, Detail: true})
	}
	results, err := lab.RunAll(scenarios)
	if err != nil {
		return nil, err
	}
	if err := lab.WriteTable(w, results...); err != nil {
		return nil, err
	}
	return results, lab.Plot(dir, results...)
}
