package relay

import (
	"fmt"
	"sync/atomic"
	"time"
)

// lostAfter is the silence of the relay's that the user hears of.
const lostAfter = 10 * time.Second

// notices tell the user of whatever slows or stalls a connection, without
// repeating it for each of a client's sessions.
type notices struct {
	tell func(line string)

	waiting, overTCP, limited atomic.Bool  // told
	troubled                  atomic.Int32 // sessions that the relay refuses or does not answer
}

func (n *notices) say(format string, args ...any) {
	if n.tell != nil {
		n.tell(fmt.Sprintf(format, args...))
	}
}

func (n *notices) sayOnce(told *atomic.Bool, format string, args ...any) {
	if !told.Swap(true) {
		n.say(format, args...)
	}
}

// notify follows each event of a session.
func (s *session) notify(now time.Time) {
	m, n := &s.member, &s.client.notices
	switch refusal := refusals[m.status.state]; {
	case s.joinWithin > 0 && !s.joined.fired(): // its caller gets an error instead
	case m.silence(now) >= lostAfter:
		s.setTrouble("the relay has stopped answering")
	case refusal != nil:
		s.setTrouble(refusal.Error())
	case m.silence(now) == 0:
		s.setTrouble("")
	}
	if m.connected && m.lacksUDP(now) {
		n.sayOnce(&n.overTCP, "UDP to the relay gets no answer; using TCP, which is slower on a lossy link")
	}
	if m.status.flags&flagLimited != 0 {
		n.sayOnce(&n.limited, "the relay limits each pair to %v", m.status.rate)
	}
}

// setTrouble tells of the first session to have any. The empty text is none.
func (s *session) setTrouble(text string) {
	n, was := &s.client.notices, s.troubled
	s.troubled = text != ""
	switch {
	case was && !s.troubled:
		n.troubled.Add(-1)
	case !was && s.troubled && n.troubled.Add(1) == 1:
		n.say("%s; still trying", text)
	}
}
