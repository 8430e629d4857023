package recovery

import (
	"example.com/rudp/internal/ring"
	"example.com/rudp/trace"
	"example.com/rudp/wire"
)

// rtxList is LE's RTXLIST: the data of lost transmissions, first in, first
// out. Its counterpart, WAITLIST, is the Sender's list of waiting transmissions.
type rtxList struct{ entries ring.Ring[rtxEntry] }

type rtxEntry struct {
	data wire.Range
	rule trace.Rule
}

// markLost moves a transmission from WAITLIST to the end of the list.
func (l *rtxList) markLost(s Sender, t Transmission, rule trace.Rule) {
	s.Condemn(t.Order, rule)
	l.entries.Push(rtxEntry{t.Range, rule})
}

// next proposes the first data that is still missing, and drops the entries
// before it, whose data has arrived after all.
func (l *rtxList) next(s Sender) (Choice, bool) {
	for l.entries.Len() > 0 {
		first := l.entries.At(0)
		if hole := s.Hole(first.data); !hole.Empty() {
			first.data.Start = hole.Start
			return Choice{Resend: hole, Rule: first.rule}, true
		}
		l.entries.Pop()
	}
	return Choice{}, false
}

// onSent takes what was resent off the front. Part of an entry stays if the segment was smaller.
func (l *rtxList) onSent(t Transmission) {
	if l.entries.Len() == 0 {
		return
	}
	if first := l.entries.At(0); t.Range.Start <= first.data.Start && first.data.Start < t.Range.End {
		first.data.Start = t.Range.End
	}
}
