package catalog_test

import (
	"fmt"

	"example.com/rudp/recovery"
)

func Example() {
	entry := recovery.Catalog()[0]
	for _, option := range entry.Options {
		fmt.Printf("%s:%s=%s\n", entry.Name, option.Name, option.Valid())
	}
	// Output: le-rack:copies=on|off
}
