package units_test

import (
	"fmt"
	"time"

	"example.com/rudp/units"
)

func Example() {
	link := 100 * units.Mbps
	fmt.Println(link.Over(40*time.Millisecond), "bytes fill the path")
	fmt.Println(link.TimeFor(units.GiB).Round(time.Second), "for a GiB")
	fmt.Println(units.MiB.Per(time.Second))
	// Output:
	// 500000 bytes fill the path
	// 1m26s for a GiB
	// 8.4 Mbit/s
}
