package recovery

import (
	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
)

// A guard keeps the duplicate ACKs that needless retransmissions cause from
// starting a second fast retransmit in one window (NewReno draft §6).
type guard uint8

const (
	unguarded   guard = iota
	lessCareful       // the duplicates must cover recover
	careful           // they must cover more than recover
)

func guardOption(byDefault string) catalog.Option {
	return spec.Switch("guard", byDefault, "allow only one fast retransmit in a window (ns-2's bugfix)")
}

func guardOf(v spec.Values) guard {
	switch v["guard"] {
	case "on", "careful":
		return careful
	case "less-careful":
		return lessCareful
	}
	return unguarded
}

func (c *classic) passes(g guard) bool {
	una := c.sender.Una()
	return g == unguarded || una > c.recover || g == lessCareful && una == c.recover
}
