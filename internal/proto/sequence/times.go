package sequence

import (
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/recovery"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

// An arrivalLog holds when the segments came that no ACK has reported. Each time is
// told once: a controller can do without those of a lost ACK.
type arrivalLog []arrivalRun

type arrivalRun struct {
	first, last wire.Order
	at          units.Time
}

func (l *arrivalLog) add(now units.Time, order wire.Order) {
	runs := *l
	switch n := len(runs); {
	case n > 0 && runs[n-1].at == now && runs[n-1].last == order-1:
		runs[n-1].last = order
	case n < packet.MaxRuns:
		*l = append(runs, arrivalRun{order, order, now})
	}
}

// Backdate corrects the time of the latest packet to arrive.
func (a *Acker) Backdate(arrived units.Time, order wire.Order) {
	n := len(a.times)
	if n == 0 || a.times[n-1].last != order {
		return
	}
	a.times[n-1].last--
	if a.times[n-1].first == order {
		a.times = a.times[:n-1]
	}
	a.times.add(arrived, order)
}

// fill leaves out the runs that the format cannot express.
func (l arrivalLog) fill(now units.Time, echo wire.Order, times *packet.Times) {
	times.Clock = uint32(time.Duration(now).Microseconds())
	times.Runs = times.Runs[:0]
	for _, run := range l {
		if age := now.Sub(run.at); age >= 0 && age <= packet.MaxRunAge && echo-run.first <= packet.MaxRunDistance {
			times.Runs = append(times.Runs, packet.Run{First: run.first, Last: run.last, Age: age})
		}
	}
}

// applyTimes gives their one-way delays to the packets that an ACK times.
func (s *Sender) applyTimes(a *packet.Ack, ack *recovery.Ack) {
	if s.config.Acks.PerSegment {
		if ack.RTT > 0 {
			s.setDelay(s.sent.at(a.Echo), ack.RTT)
		}
		return
	}
	if len(a.Times.Runs) == 0 {
		return
	}
	ackSentAt := s.path.OneWay.OnAck(s.now, a.Times.Clock)
	for _, run := range a.Times.Runs {
		arrivedAt := ackSentAt.Add(-run.Age)
		for order := max(run.First, s.sent.reported); order <= run.Last; order++ {
			if r := s.sent.at(order); r != nil {
				s.setDelay(r, arrivedAt.Sub(r.sentAt))
			}
		}
	}
}

func (s *Sender) setDelay(r *record, delay time.Duration) {
	r.timed = 2*r.length >= r.charge
	r.delay = delay
}
