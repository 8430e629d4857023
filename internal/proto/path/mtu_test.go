package path

import (
	"slices"
	"testing"
	"time"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
)

const (
	roundTime = 100 * time.Millisecond
	timeout   = 3 * roundTime
)

// A search drives a path's MTU search on a clock of its own.
type search struct {
	Path
	t       *testing.T
	now     units.Time
	ceiling units.Bytes
}

func newSearch(t *testing.T, ceiling, fixed units.Bytes) *search {
	return &search{Path: New(Route{}, fixed), t: t, ceiling: ceiling}
}

// ackAfter lets time pass, and an ACK arrive that reports no probe.
func (s *search) ackAfter(d time.Duration) {
	s.now = s.now.Add(d)
	s.MTU.OnAck()
}

func (s *search) next() units.Bytes {
	return s.MTU.NextProbe(s.now, roundTime, func() units.Bytes { return s.ceiling })
}

// probes returns those that are due while data flows freely.
func (s *search) probes() (sizes []units.Bytes) {
	for {
		s.MTU.credit = arrivalsPerProbe
		size := s.next()
		if size == 0 {
			return sizes
		}
		sizes = append(sizes, size)
	}
}

func (s *search) wantProbes(want ...units.Bytes) {
	s.t.Helper()
	if got := s.probes(); !slices.Equal(got, want) {
		s.t.Fatalf("at %v: probes of %d, want %d", s.now, got, want)
	}
}

func (s *search) wantSize(want units.Bytes) {
	s.t.Helper()
	if got := s.MTU.Size(); got != want {
		s.t.Fatalf("at %v: the size is %d, want %d", s.now, got, want)
	}
}

// send sends n packets that are not acknowledged, each after a gap.
func (s *search) send(n int, size units.Bytes, gap time.Duration) {
	for range n {
		s.now = s.now.Add(gap)
		s.MTU.OnSent(s.now, size, timeout)
	}
}

func onEthernet(t *testing.T) *search {
	s := newSearch(t, 1472, 0)
	s.wantProbes(1472)
	s.MTU.OnProbed(1472)
	return s
}

func TestTheFirstRoundGuessesAndLaterOnesTryEverySize(t *testing.T) {
	s := newSearch(t, 8972, 0)
	s.wantSize(packet.BaseSize)
	s.wantProbes(8972, 8952, 1472)
	s.ackAfter(roundTime)
	s.wantProbes(8972, 8952, 1472, 1452, 1432, 1392, 1372, 1332, 1252, 1232)

	// The largest arrival counts, in whatever order, and only larger sizes are tried again.
	s.MTU.OnProbed(1432)
	s.MTU.OnProbed(1232)
	s.wantSize(1432)
	s.ackAfter(roundTime)
	s.wantProbes(8972, 8952, 1472, 1452)
}

func TestProbesAreEarnedByArrivals(t *testing.T) {
	s := newSearch(t, 1472, 0)
	sent := 0
	for arrivals := range 35 {
		for s.ackAfter(roundTime); s.next() != 0; {
			sent++
		}
		if want := 1 + arrivals/arrivalsPerProbe; sent != want {
			t.Fatalf("%d probes after %d arrivals, want %d", sent, arrivals, want)
		}
		s.MTU.OnArrived(packet.BaseSize)
	}
}

func TestFallingBackEarnsNoProbe(t *testing.T) {
	s := newSearch(t, 1472, 0)
	s.MTU.OnProbed(s.next())
	s.MTU.OnRepeatedTimeout()
	if s.next() != 0 {
		t.Error("it probed again")
	}
}

func TestARoundWaitsForBothTimeAndAnAnswer(t *testing.T) {
	s := newSearch(t, 1240, 0)
	s.wantProbes(1240)
	s.ackAfter(roundTime - 1)
	s.wantProbes()
	s.now++
	s.wantProbes(1240, 1232)

	// An outage uses up no rounds.
	s.now = s.now.Add(time.Hour)
	s.wantProbes()
	s.ackAfter(0)
	s.wantProbes(1240, 1232)
}

func TestFruitlessSearchesGrowRarer(t *testing.T) {
	s := newSearch(t, 1232, 0)
	for _, seconds := range []time.Duration{5, 10, 20, 40, 80, 160, 320, 600, 600} {
		s.wantProbes(1232)
		for range 7 { // eight rounds in all, which outlast heavy loss
			s.ackAfter(roundTime)
			s.wantProbes(1232)
		}
		s.ackAfter(seconds*time.Second - 1)
		s.wantProbes()
		s.now++
	}
}

func TestASearchEndsAtItsCeilingAndTheNextAsksAgain(t *testing.T) {
	s := onEthernet(t)
	s.ceiling = 1500 // the route changes, but is read only when a search begins
	s.ackAfter(roundTime)
	s.wantProbes()
	s.ackAfter(5 * time.Second)
	s.wantProbes(1500)
}

// RFC 8899 §4.3.
func TestABlackHoleTakesBothManyPacketsAndTime(t *testing.T) {
	s := onEthernet(t)
	s.send(4, 1472, time.Minute)
	s.wantSize(1472)
	s.send(1, 1472, 0)
	s.wantSize(packet.BaseSize)
	s.wantProbes(1472) // in case the alarm was false

	s = onEthernet(t)
	s.send(100, 1472, 0)
	s.send(1, 1472, timeout)
	s.wantSize(1472)
	s.send(1, 1472, 1)
	s.wantSize(packet.BaseSize)
}

func TestOnlyALargeArrivalClearsTheDoubt(t *testing.T) {
	for _, c := range []struct {
		arrives    func(*MTUSearch, units.Bytes)
		size, want units.Bytes
	}{
		{(*MTUSearch).OnArrived, 1472, 1472},
		{(*MTUSearch).OnProbed, 1472, 1472},
		{(*MTUSearch).OnArrived, 1471, packet.BaseSize},
	} {
		s := onEthernet(t)
		s.send(4, 1472, time.Second)
		c.arrives(&s.MTU, c.size)
		s.send(1, 1472, time.Second)
		s.wantSize(c.want)
	}
}

func TestSmallPacketsRaiseNoDoubt(t *testing.T) {
	s := onEthernet(t)
	s.send(10, packet.BaseSize, time.Second)
	s.wantSize(1472)

	// Nor do those that are smaller than one in doubt, since their arrival would not clear it.
	s.send(1, 1472, time.Second)
	s.send(10, 1300, time.Second)
	s.wantSize(1472)
}

func TestRepairsThatLeaveRoomForAParityAddToTheDoubt(t *testing.T) {
	s := onEthernet(t)
	s.send(1, 1472, time.Second)
	s.send(4, 1472-packet.ParityOverhead, time.Second)
	s.wantSize(packet.BaseSize)
}

func TestRepeatedTimeoutsFallBackOnce(t *testing.T) {
	s := onEthernet(t)
	s.MTU.OnRepeatedTimeout()
	s.wantSize(packet.BaseSize)
	s.wantProbes(1472)

	// At the base size they say nothing of the MTU, and start no new search.
	s.MTU.OnRepeatedTimeout()
	s.wantProbes()
}

func TestAFixedSizeNeverChanges(t *testing.T) {
	s := newSearch(t, 8972, 1400)
	s.wantProbes()
	s.send(10, 1400, time.Second)
	s.MTU.OnRepeatedTimeout()
	s.Migrate(Route{})
	s.wantSize(1400)
}

// RFC 9000 §9.4.
func TestANewRouteIsSearchedAfresh(t *testing.T) {
	s := onEthernet(t)
	s.RTT.Observe(roundTime)
	s.RTT.Average(roundTime)
	s.Migrate(Route{Framing: 48})
	s.wantSize(packet.BaseSize)
	s.wantProbes(1472)
	if s.Route.Framing != 48 || s.RTT.Min != 0 || s.RTT.Smoothed != roundTime {
		t.Errorf("the framing is %d, and the RTT %+v", s.Route.Framing, s.RTT)
	}
}
