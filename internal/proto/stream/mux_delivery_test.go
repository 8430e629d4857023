package stream

import (
	"testing"

	"example.com/rudp/internal/proto/packet"
	"example.com/rudp/units"
	"example.com/rudp/wire"
)

func noHole(wire.Range) wire.Range { return wire.Range{} }

func TestAnAckThatOvertakesAStopConfirmsNothing(t *testing.T) {
	client, server := newEnds(t)
	s, accepted := client.pair()
	s.Write(0, make([]byte, 1000))
	client.settle()
	s.Write(0, make([]byte, 500))
	server.Abort(accepted, 1)
	stop := server.next()
	client.deliver(client.next())
	if s.Acked() != 1000 || client.Delivered(noHole) {
		t.Errorf("%d bytes count as delivered", s.Acked())
	}
	server.deliver(stop)
	if s.Acked() != 1000 || !client.Lost() || server.Discarded() != 0 {
		t.Errorf("after the stop, %d bytes count as delivered; lost: %v", s.Acked(), client.Lost())
	}
	client.OnLossReported(s)
	if client.Lost() {
		t.Error("the loss would be reported twice")
	}
}

func TestAnAckConfirmsNothingOfAStreamWhoseStopWillNeverCome(t *testing.T) {
	client, server := newEnds(t)
	s, accepted := client.pair()
	s.Write(0, make([]byte, 1000))
	client.settle()
	s.Write(0, make([]byte, 500))
	server.Release(accepted, Ending{})
	server.CloseRead()
	server.StopSending()
	client.deliver(client.next())
	if s.Acked() != 1000 || client.Delivered(noHole) {
		t.Errorf("%d bytes count as delivered", s.Acked())
	}
}

func TestAStopAfterTheLastByteLosesNothing(t *testing.T) {
	client, server := newEnds(t)
	s, accepted := client.pair()
	s.Write(0, make([]byte, 1000))
	server.receive(client.next()) // its ACK is lost
	server.Release(accepted, Ending{})
	server.deliver(server.next())
	if s.Acked() != 1000 || client.Lost() {
		t.Errorf("%d bytes count as delivered; lost: %v", s.Acked(), client.Lost())
	}
}

func TestARunOfStopsDoesNotHoldBackOtherStreams(t *testing.T) {
	client, server := newEnds(t)
	var opened, accepted [3]*Stream
	for i := range opened {
		opened[i], accepted[i] = client.pair()
	}
	discard := func(i int) *packet.Segment {
		server.Abort(accepted[i], 1)
		opened[i].Write(0, []byte("unwanted"))
		client.deliver(client.next())
		return server.next()
	}
	opened[0].Write(0, []byte("wanted"))
	firstStop := discard(1)
	discard(2)
	server.deliver(firstStop)
	if opened[0].Acked() != 6 || opened[2].Acked() != 0 {
		t.Errorf("%d wanted and %d unwanted bytes count as delivered", opened[0].Acked(), opened[2].Acked())
	}
}

func TestADatagramForOneSendingIsExpendable(t *testing.T) {
	for once, want := range map[bool]packet.Content{false: packet.SmallDatagram, true: packet.Expendable} {
		client, _ := newEnds(t)
		client.SendDatagram([]byte("state"), units.Never, once)
		client.next()
		if got := client.TakeContent(); got != want {
			t.Errorf("once is %v, and the content %d", once, got)
		}
	}
}

func TestAnExpiredDatagramIsDroppedUnlessItHasBegunToLeave(t *testing.T) {
	client, server := newEnds(t)
	for _, size := range []int{3000, 10, 0} {
		client.SendDatagram(make([]byte, size), 1, false)
	}
	client.SendDatagram([]byte("fresh"), 2, false)
	client.deliver(client.next())
	for client.BeforeSend(1, units.MiB, 0); client.max < client.End(); client.BeforeSend(1, units.MiB, 0) {
		seg, _ := client.segment(wire.Range{Start: client.max, End: client.End()}, false)
		client.deliver(seg)
	}
	first, second := server.NextDatagram(), server.NextDatagram()
	if len(first) != 3000 || string(second) != "fresh" || client.outgoing.out.unacked() != 0 {
		t.Errorf("got %d bytes and then %q; %d bytes are still held", len(first), second, client.outgoing.out.unacked())
	}
}
