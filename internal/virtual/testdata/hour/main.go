// Command hour sleeps for an hour of virtual time.
package main

import (
	"fmt"
	"time"

	"example.com/rudp/internal/virtual"
)

func main() {
	err := virtual.Run(func() error {
		start := time.Now()
		time.Sleep(time.Hour)
		fmt.Print(time.Since(start), " ")
		return nil
	})
	fmt.Println(err)
}
