package perf

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"example.com/rudp/cmd/rudpcat/internal/apptest"
	"example.com/rudp/cmd/rudpcat/internal/peer"
	"example.com/rudp/cmd/rudpcat/internal/report"
	"example.com/rudp/netsim"
	"example.com/rudp/transport"
	"example.com/rudp/units"
)

var measures = map[string]func(context.Context, *report.Reporter, peer.Dialer, *transport.Config, time.Duration, func(Span)) (Result, error){
	"forward": Measure, "reverse": MeasureReverse,
}

// measure runs for 4 s on a link of 2 Mbit/s towards the listener and 6 Mbit/s back.
func measure(t *testing.T, direction string, limit units.Rate, outages ...netsim.Period) (result Result, err error) {
	synctest.Test(t, func(t *testing.T) {
		config := netsim.Symmetric(netsim.Link{Rate: 2 * units.Mbps, Delay: 20 * time.Millisecond, Outages: outages})
		config.Reverse.Rate = 6 * units.Mbps
		network, log := apptest.NewNetwork(t, config), new(apptest.Log)
		go Serve(t.Context(), log.Reporter(), network.Listener, nil)
		var spans []Span
		result, err = measures[direction](t.Context(), log.Reporter(), network.Dial, &transport.Config{MaxRate: limit}, 4*time.Second, func(s Span) { spans = append(spans, s) })
		if err == nil && (len(spans) != 4 || !slices.Equal(spans, result.Intervals)) {
			t.Errorf("%s: the spans were %v, and the result has %v", direction, spans, result.Intervals)
		}
	})
	return result, err
}

func TestEachDirectionHasItsOwnRate(t *testing.T) {
	for _, c := range []struct {
		direction   string
		limit, want units.Rate
	}{{"forward", 0, 2 * units.Mbps}, {"reverse", 0, 6 * units.Mbps}, {"reverse", units.Mbps, units.Mbps}} {
		r, err := measure(t, c.direction, c.limit)
		if err != nil || r.Rate() < 0.8*c.want || r.Rate() > c.want || r.RTTMillis < 40 || r.Recovery == "" {
			t.Errorf("%+v: got %+v, %v", c, r, err)
		}
	}
}

func TestDeadPeerIsNoMeasurement(t *testing.T) {
	for direction := range measures {
		if _, err := measure(t, direction, 0, netsim.Period{Start: time.Second, Length: time.Hour}); !errors.Is(err, transport.ErrIdleTimeout) {
			t.Errorf("%s, with a dead peer: got %v", direction, err)
		}
		if _, err := measure(t, direction, 0, netsim.Period{Start: time.Second, Length: 5 * time.Second}); err != nil {
			t.Errorf("%s, through an outage: got %v", direction, err)
		}
	}
}
