// Package catalog describes the built-in recovery algorithms and congestion
// controllers, for programs that list them. One is chosen by text of the form
// NAME or NAME:key=value,key=value.
package catalog

import (
	"fmt"
	"strings"
)

// An Entry describes one algorithm or controller.
type Entry struct {
	Name    string
	Summary string
	Options []Option
}

// An Option is a setting of an Entry.
type Option struct {
	Name    string
	Summary string
	Default string
	// Choices lists the valid values. Without any, the value is a whole number
	// from Min to Max.
	Choices  []string
	Min, Max int
}

// Valid describes the values that the option takes, such as "on|off" or "1..64".
func (o Option) Valid() string {
	if len(o.Choices) > 0 {
		return strings.Join(o.Choices, "|")
	}
	return fmt.Sprintf("%d..%d", o.Min, o.Max)
}
