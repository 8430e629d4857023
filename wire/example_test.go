package wire_test

import (
	"fmt"

	"example.com/rudp/wire"
)

func ExampleSeq_Expand() {
	expected := wire.Seq(1<<32 - 10)
	fmt.Println(expected.Expand(5).Sub(expected), "bytes ahead, across the wrap")
	// Output: 15 bytes ahead, across the wrap
}
