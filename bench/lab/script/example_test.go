package script_test

import (
	"fmt"
	"log"

	"example.com/rudp/bench/lab/script"
)

func Example() {
	s, err := script.Parse("timeout.pkt", `
		# Silence brings the oldest segment again.
		use tahoe,newreno mss=1000 iw=2 rtt=100ms
		0   write 2000
		+0  > 0:2000
		1s  > 0:1000 rexmit rto
		+0  want cwnd=1000
	`)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(s.Run())
	// Output: <nil>
}
