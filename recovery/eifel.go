package recovery

import (
	"example.com/rudp/internal/spec"
	"example.com/rudp/trace"
	"example.com/rudp/wire"
)

const ruleEifel trace.Rule = "the timeout was spurious: the ACK echoes an original (RFC 3522 §3.2, RFC 4015 §3.1)"

var undoOption = spec.Switch("undo", "off", "take back a spurious timeout (Eifel, RFC 3522)")

// eifel judges a timeout by the first ACK that advances after it. The echoed
// order stands in for the RFC's timestamp.
type eifel struct {
	enabled bool
	judging bool
	resent  wire.Order // RetransmitTS
}

// onTimeout ignores a timeout within a recovery, where the ACK of an earlier
// retransmission would pass for that of an original.
func (e *eifel) onTimeout(during Phase) {
	if e.enabled && during == Open {
		e.judging, e.resent = true, wire.NoOrder
	}
}

func (e *eifel) onSent(t Transmission) {
	if e.judging && e.resent == wire.NoOrder {
		e.resent = t.Order
	}
}

// spurious takes an ACK that advanced.
func (e *eifel) spurious(a Ack) bool {
	judging := e.judging
	e.judging = false
	return judging && a.Echo.Order != wire.NoOrder && a.Echo.Order < e.resent
}
