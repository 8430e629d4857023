package handshake

import (
	"testing"

	"example.com/rudp/units"
)

func TestOnlyPacketsSentTogetherAreTimed(t *testing.T) {
	var d dispersion
	d.sample(100*ms, 0, 1200)
	d.sample(101*ms, 2, 1200)
	if d.rate() != 0 {
		t.Errorf("across a loss: %v", d.rate())
	}
	d.sample(102*ms, 3, 250) // too little by itself
	d.sample(109*ms, 4, 750)
	if d.rate() != units.Mbps {
		t.Errorf("%v, want 1 Mbit/s", d.rate())
	}
}

func TestALateEchoShowsCongestion(t *testing.T) {
	for echo, want := range map[int]int{1: 0, 3: 0, 4: 1, 6: 2} {
		h := Handshake{copies: flightCopies, sentAt: []units.Time{0, 0, 0, 0, ms, ms, 2 * ms}, spread: dispersion{best: 36}}
		h.onHelloAnswered(echo)
		if h.spread.repeatsNeeded() != want {
			t.Errorf("an echo of packet %d: %+v, want %d repeats", echo, h.spread, want)
		}
	}
}

func TestTheRateIsThatOfTheWayThere(t *testing.T) {
	client, server := newHandshakes(t)
	for i, datagram := range flightOf(client, 0)[:2] {
		deliver(server, units.Time(i)*10*ms, datagram)
	}
	for i, datagram := range flightOf(server, 40*ms) {
		deliver(client, 50*ms+units.Time(i)*ms/10, datagram)
	}
	if session, _ := client.Session(); session.Rate != 120_000 {
		t.Errorf("1200 bytes in 10 ms gave %v", session.Rate)
	}
}

func TestAReportedRateIsCheckedAgainstTheWayBack(t *testing.T) {
	d := dispersion{best: 2e5, reported: 5e7}
	if got := d.rate(); got != maxAsymmetry*d.best {
		t.Errorf("the rate is %v", got)
	}
}
