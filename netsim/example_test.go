package netsim_test

import (
	"fmt"
	"log"
	"time"

	"example.com/rudp/netsim"
	"example.com/rudp/units"
)

// Three datagrams cross a 10 Mbit/s link whose filter drops the second.
func Example() {
	config := netsim.Symmetric(netsim.Link{Rate: 10 * units.Mbps, Delay: 5 * time.Millisecond})
	config.Forward.Filter = func(p netsim.Packet) netsim.Verdict {
		if string(p.Data) == "two" {
			return netsim.Drop
		}
		return netsim.Pass
	}
	pair, err := netsim.NewPair(config)
	if err != nil {
		log.Fatal(err)
	}
	defer pair.Close()

	for _, word := range []string{"one", "two", "three"} {
		if _, err := pair.Client.WriteTo([]byte(word), pair.Server.LocalAddr()); err != nil {
			log.Fatal(err)
		}
	}
	buf := make([]byte, 1500)
	for range 2 {
		n, from, err := pair.Server.ReadFrom(buf)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s from %v\n", buf[:n], from)
	}
	forward, _ := pair.Stats()
	fmt.Println(forward.Packets, "sent,", forward.Filtered, "filtered")
	// Output:
	// one from 198.18.0.1:9000
	// three from 198.18.0.1:9000
	// 3 sent, 1 filtered
}
