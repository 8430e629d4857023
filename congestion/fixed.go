package congestion

import (
	"example.com/rudp/catalog"
	"example.com/rudp/internal/spec"
	"example.com/rudp/units"
)

func fixedMaker() spec.Maker[constructor] {
	return spec.Maker[constructor]{
		Entry: catalog.Entry{
			Name:    "fixed",
			Summary: "a window that never changes, to study recovery alone; it yields to nobody",
			Options: []catalog.Option{{Name: "packets", Summary: "the window", Default: "32", Min: 1, Max: 1_000_000}},
		},
		Make: func(v spec.Values) constructor {
			return func(s Sender, _ Start) Controller { return fixed{s, v.Int("packets")} }
		},
	}
}

// fixed is the controller of the LE paper's §3.3.2.
type fixed struct {
	sender  Sender
	packets int
}

func (fixed) OnSignal(Signal) {}
func (fixed) OnFate(Fate)     {}
func (fixed) OnAck(Ack)       {}

func (c fixed) Limits() Limits { return Limits{Window: units.Bytes(c.packets) * c.sender.MSS()} }
